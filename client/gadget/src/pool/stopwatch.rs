//! The CPU time that one thread spends on a piece of work, which other threads can read while the work goes on.

use std::{
	fs::File,
	os::unix::fs::FileExt,
	sync::Arc,
	time::{Duration, Instant},
};

/// Linux reports CPU time in this unit. A reading that is younger is not taken again.
const TICK: Duration = Duration::from_millis(10);

/// Measures CPU time from some start.
pub(super) trait CpuTime {
	/// The time since the start, if it exceeds the threshold.
	fn above(&self, threshold: Duration) -> Option<Duration>;
}

/// On a system without `/proc`, it measures elapsed time.
#[derive(Clone)]
pub(super) struct Stopwatch {
	/// The thread's statistics, and its CPU time at the start.
	thread: Option<(Arc<File>, Duration)>,
	started: Instant,
}

impl Stopwatch {
	/// Measures the calling thread.
	pub fn start() -> Self {
		Self::start_with(File::open("/proc/thread-self/stat").ok().map(Arc::new))
	}

	fn start_with(statistics: Option<Arc<File>>) -> Self {
		let thread = statistics.and_then(|file| cpu_time(&file).map(|time| (file, time)));
		Self { thread, started: Instant::now() }
	}

	/// Starts again, to within a tick. That is cheap enough for every transaction.
	pub fn restart(&mut self) {
		if self.started.elapsed() >= TICK {
			*self = Self::start_with(self.thread.take().map(|(file, _)| file));
		}
	}
}

impl CpuTime for Stopwatch {
	fn above(&self, threshold: Duration) -> Option<Duration> {
		let elapsed = Some(self.started.elapsed()).filter(|&it| it > threshold)?;
		let thread = self.thread.as_ref();
		let spent = thread.and_then(|(file, before)| cpu_time(file)?.checked_sub(*before));
		Some(spent.map_or(elapsed, |it| it.min(elapsed))).filter(|&it| it > threshold)
	}
}

/// The sum of `utime` and `stime`, as `proc_pid_stat(5)` describes them.
fn cpu_time(statistics: &File) -> Option<Duration> {
	let mut buffer = [0; 512];
	let length = statistics.read_at(&mut buffer, 0).ok()?;
	let after_name = buffer[..length].rsplit(|&byte| byte == b')').next()?;
	let fields = std::str::from_utf8(after_name).ok()?.split_ascii_whitespace();
	fields.skip(11).take(2).map(|ticks| Some(TICK * ticks.parse::<u32>().ok()?)).sum()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
	use super::*;

	#[test]
	fn work_counts_from_any_thread_and_sleep_does_not() {
		let (stopwatch, threshold) = (Stopwatch::start(), 5 * TICK);
		std::thread::sleep(2 * threshold);
		assert_eq!(stopwatch.above(threshold), None);
		while stopwatch.above(threshold).is_none() {}
		let reader = std::thread::spawn(move || stopwatch.above(threshold));
		assert!(reader.join().unwrap().is_some());
	}
}
