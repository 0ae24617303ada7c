use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Result, check_range};

const MAX_THREADS: usize = 256;

/// The threads of one codec. The caller's thread is one of them, and the rest start on first use.
///
/// Each codec owns its pool, because a process-wide one would hang the children of a `fork`.
/// A child that inherits a started pool has none of its threads, and does all the work itself.
#[derive(Debug)]
pub struct Workers {
    threads: usize,
    /// The pool, and the id of the process that started it.
    pool: OnceLock<Option<(ThreadPool, u32)>>,
}

impl Workers {
    /// `None` asks for a thread per core.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        let threads = match threads {
            Some(threads) => check_range("threads", threads, 1..=MAX_THREADS)?,
            None => std::thread::available_parallelism().map_or(1, |n| n.get().min(MAX_THREADS)),
        };
        Ok(Self { threads, pool: OnceLock::new() })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `work` on every job. Jobs start in order, and all have ended when this returns.
    pub fn for_each<J: Send>(&self, jobs: &mut [J], work: impl Fn(&mut J) + Sync) {
        let count = jobs.len();
        let queue = Mutex::new(jobs.iter_mut());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        self.on_threads(count, &|| {
            while let Some(job) = next() {
                work(job);
            }
        });
    }

    fn on_threads(&self, wanted: usize, work: &(dyn Fn() + Sync)) {
        let helpers = self.threads.min(wanted).saturating_sub(1);
        // If the system refuses threads, the caller's does all the work.
        let start = || {
            let pool = ThreadPoolBuilder::new().num_threads(self.threads - 1).build().ok()?;
            Some((pool, std::process::id()))
        };
        let started = (helpers > 0).then(|| self.pool.get_or_init(start).as_ref()).flatten();
        match started.filter(|(_, owner)| *owner == std::process::id()) {
            None => work(),
            Some((pool, _)) => pool.in_place_scope(|scope| {
                for _ in 0..helpers {
                    scope.spawn(|_| work());
                }
                work();
            }),
        }
    }
}
