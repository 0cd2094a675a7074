//! Turns SIGINT, SIGTERM and SIGHUP into a flag, so that long work can stop in good order.
//!
//! The handler raises the flag itself, and the loop reads it in every cycle. So no thread that
//! could block stands between a signal and the actuator.

mod guest;

use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use controller::clock;

pub use guest::Guest;

const SIGNALS: [libc::c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];
/// A signal that comes this long after the first, in ns, ends the process. Any force is long gone.
const INSISTENCE: u64 = 1_000_000_000;

/// Done once it is settled who handles the signals: this module, or the host of a [`Guest`].
static CATCH: Once = Once::new();
static REQUESTED: AtomicBool = AtomicBool::new(false);
static FIRST_SIGNAL: AtomicU64 = AtomicU64::new(0);
/// How many pieces of work are within [`fatal_during`].
static FATAL: AtomicUsize = AtomicUsize::new(0);

/// Starts catching the signals and returns the flag they raise. From here on the first no longer
/// ends the process, so the caller must poll the flag.
#[allow(unsafe_code)]
pub fn catch() -> &'static AtomicBool {
    CATCH.call_once(|| {
        for signal in SIGNALS {
            // SAFETY: the handler has the right type, and does only what a handler may.
            unsafe { libc::signal(signal, handle as extern "C" fn(_) as libc::sighandler_t) };
        }
    });
    &REQUESTED
}

/// Whether a signal has asked the program to stop since [`catch`].
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Lets a signal end the process during `work`, which cannot poll the flag, has nothing unsaved
/// to lose, and runs while no rig is armed.
pub fn fatal_during<T>(work: impl FnOnce() -> T) -> T {
    struct Scope;
    impl Drop for Scope {
        fn drop(&mut self) {
            FATAL.fetch_sub(1, Ordering::SeqCst);
        }
    }
    FATAL.fetch_add(1, Ordering::SeqCst);
    let _scope = Scope;
    work()
}

#[allow(unsafe_code)]
extern "C" fn handle(signal: libc::c_int) {
    let now = clock::now();
    let first = FIRST_SIGNAL.compare_exchange(0, now, Ordering::SeqCst, Ordering::SeqCst);
    REQUESTED.store(true, Ordering::Release);
    let insists = first.is_err_and(|first| now.saturating_sub(first) > INSISTENCE);
    if insists || FATAL.load(Ordering::SeqCst) > 0 {
        // SAFETY: both calls are async-signal-safe, as is reading the clock above.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}

/// Whether a stop was asked for so long ago that even the work which completes a result, such as
/// the theory under a chart, must give up.
pub fn overdue() -> bool {
    const GRACE: std::time::Duration = std::time::Duration::from_millis(400);
    /// When the request was first seen here.
    static SEEN: std::sync::Mutex<Option<std::time::Instant>> = std::sync::Mutex::new(None);
    static WAS_SEEN: AtomicBool = AtomicBool::new(false);
    let requested = requested();
    if !requested && !WAS_SEEN.load(Ordering::Relaxed) {
        return false;
    }
    let mut seen = SEEN
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner);
    WAS_SEEN.store(requested, Ordering::Relaxed);
    *seen = requested.then(|| seen.unwrap_or_else(std::time::Instant::now));
    seen.is_some_and(|seen| seen.elapsed() > GRACE)
}
