use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Result, check_range};

const MAX_THREADS: usize = 256;
/// The caller waits this long for the others before it sleeps, since waking takes about as long.
const MAX_SPIN: Duration = Duration::from_micros(100);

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
        self.on_threads(count, &|_| {
            while let Some(job) = next() {
                work(job);
            }
        });
    }

    /// Runs `work` on every job, in any order, and all have ended when this returns.
    ///
    /// Each thread has the same share of the jobs in every call, so that what it wrote last time is
    /// still in its own cache. One that finishes early takes jobs from the ends of other shares.
    pub fn for_each_in_shares<J: Send>(&self, jobs: &mut [J], work: impl Fn(&mut J) + Sync) {
        let count = jobs.len();
        let shares = jobs.chunks_mut(count.div_ceil(self.threads).max(1));
        let shares: Vec<_> = shares.map(|share| Mutex::new(share.iter_mut())).collect();
        let next = |own: usize| {
            (own..own + shares.len()).find_map(|index| {
                let share = &shares[index % shares.len()];
                let mut share = share.lock().unwrap_or_else(PoisonError::into_inner);
                if index == own { share.next() } else { share.next_back() }
            })
        };
        self.on_threads(count, &|thread| {
            while let Some(job) = next(thread) {
                work(job);
            }
        });
    }

    /// Runs `work` on up to `wanted` threads, and gives it each one's number. The caller's is 0.
    fn on_threads(&self, wanted: usize, work: &(dyn Fn(usize) + Sync)) {
        let helpers = self.threads.min(wanted).saturating_sub(1);
        // If the system refuses threads, the caller's does all the work.
        let start = || {
            let pool = ThreadPoolBuilder::new().num_threads(self.threads - 1).build().ok()?;
            Some((pool, std::process::id()))
        };
        let started = (helpers > 0).then(|| self.pool.get_or_init(start).as_ref()).flatten();
        let Some((pool, _)) = started.filter(|(_, owner)| *owner == std::process::id()) else {
            return work(0);
        };
        let finished = AtomicUsize::new(0);
        pool.in_place_scope(|scope| {
            for _ in 0..helpers {
                scope.spawn(|_| {
                    work(pool.current_thread_index().map_or(0, |index| index + 1));
                    finished.fetch_add(1, Relaxed);
                });
            }
            work(0);
            let began = Instant::now();
            while finished.load(Relaxed) < helpers && began.elapsed() < MAX_SPIN {
                std::thread::yield_now();
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_job_of_every_share_runs_once() {
        for threads in [1, 2, 5] {
            let workers = Workers::new(Some(threads)).unwrap();
            for count in 0..20 {
                let mut runs = vec![0; count];
                workers.for_each_in_shares(&mut runs, |runs| *runs += 1);
                assert_eq!(runs, vec![1; count]);
            }
        }
    }
}
