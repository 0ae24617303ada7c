//! Runs the frames' jobs, on the caller's thread or on threads of the decoder's own.
//!
//! Jobs start in coding order, and a job waits only for earlier ones. So they cannot deadlock.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};

use super::job::{FrameJob, Scratch};
use crate::dsp::Cpu;
use crate::{Error, Result, Workers};

/// Each thread has a frame in memory, and more than this many would mostly wait for each other.
const MAX_THREADS: usize = 16;
/// A frame of fewer macroblocks is decoded in about the time that waking a thread takes.
const MIN_THREADED_SIZE: usize = 300;

pub struct JobRunner {
    cpu: Cpu,
    threads: usize,
    scratch: Box<Scratch>,
    /// The threads start with the first large frame, and end when this is dropped.
    queue: Option<Queue>,
}

struct Queue {
    jobs: Sender<FrameJob>,
    /// The process that has the threads.
    process: u32,
}

impl JobRunner {
    pub fn new(threads: Option<usize>, cpu: Cpu) -> Result<Self> {
        let threads = Workers::new(threads)?.threads().min(MAX_THREADS);
        Ok(Self { cpu, threads, scratch: Box::default(), queue: None })
    }

    /// Returns how many frames should be started beyond the one that the caller waits for.
    pub fn frames_ahead(&self) -> usize {
        if self.queue.is_some() { self.threads + 1 } else { 0 }
    }

    pub fn check_process(&self) -> Result<()> {
        match &self.queue {
            Some(queue) if queue.process != std::process::id() => Err(Error::Setting(
                "the decoder's threads did not survive a fork: make a new decoder in the child"
                    .into(),
            )),
            _ => Ok(()),
        }
    }

    pub fn run(&mut self, job: FrameJob) {
        if self.queue.is_none()
            && self.threads > 1
            && job.frame.sps().size_in_mbs() >= MIN_THREADED_SIZE
        {
            self.start_threads();
        }
        let unsent = match &self.queue {
            Some(queue) => queue.jobs.send(job).err().map(|error| error.0),
            None => Some(job),
        };
        if let Some(job) = unsent {
            job.run(self.cpu, &mut self.scratch);
        }
    }

    fn start_threads(&mut self) {
        let (jobs, receiver) = channel();
        let receiver = Arc::new(Mutex::new(receiver));
        let cpu = self.cpu;
        let start = |_| {
            let receiver = Arc::clone(&receiver);
            std::thread::Builder::new()
                .name("h264-decode".into())
                .spawn(move || work(cpu, &receiver))
                .ok()
        };
        // If the system refuses threads, the caller's does all the work.
        self.threads = (0..self.threads).map_while(start).count();
        self.queue = (self.threads > 0).then(|| Queue { jobs, process: std::process::id() });
    }
}

/// In the child of a `fork`, a thread that no longer exists may hold the queue's lock.
impl Drop for JobRunner {
    fn drop(&mut self) {
        if self.check_process().is_err() {
            std::mem::forget(self.queue.take());
        }
    }
}

fn work(cpu: Cpu, jobs: &Mutex<Receiver<FrameJob>>) {
    let mut scratch = Box::<Scratch>::default();
    let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).recv();
    while let Ok(job) = next() {
        job.run(cpu, &mut scratch);
    }
}
