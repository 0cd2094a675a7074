//! What a thread can ask of Linux to keep its deadlines.

use serde::{Deserialize, Serialize};

/// The SCHED_FIFO priority: above threaded interrupts at 50, below the kernel's own at 99.
const PRIORITY: i32 = 80;

/// What was granted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Privileges {
    /// The thread runs under SCHED_FIFO.
    pub fifo: bool,
    /// The CPU that it is pinned to.
    pub cpu: Option<usize>,
    /// The process's present memory is locked.
    pub memory_locked: bool,
}

/// Asks for real-time scheduling, one CPU and locked memory for the calling thread, and takes
/// what it gets. Without a `cpu` it takes the last that it may use. Call it once all memory that
/// the loop needs has been allocated.
pub fn request_privileges(cpu: Option<usize>) -> Privileges {
    request(cpu, PRIORITY)
}

/// The same for a thread that stands in for a device, and so must answer even while the loop
/// has its CPU. It must sleep whenever it has nothing to do.
pub fn request_device_privileges(cpu: usize) -> Privileges {
    request(Some(cpu), PRIORITY + 1)
}

#[allow(unsafe_code)]
fn request(cpu: Option<usize>, priority: i32) -> Privileges {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: these calls change only the calling thread's scheduling and the process's paging.
    // Each pointer is to a live local of the stated size, for which all zeros is a valid value,
    // and CPU numbers are checked against the size of the set.
    unsafe {
        let mut allowed: libc::cpu_set_t = std::mem::zeroed();
        libc::sched_getaffinity(0, size, &raw mut allowed);
        let last = (0..8 * size)
            .rev()
            .find(|cpu| libc::CPU_ISSET(*cpu, &allowed));
        let memory_locked = libc::mlockall(libc::MCL_CURRENT) == 0;
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority;
        let fifo = libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const parameters) == 0;
        // An ordinary thread does better to move to whichever CPU is free.
        let cpu = cpu.or(last.filter(|_| fifo)).filter(|cpu| {
            let mut only: libc::cpu_set_t = std::mem::zeroed();
            *cpu < 8 * size && {
                libc::CPU_SET(*cpu, &mut only);
                libc::sched_setaffinity(0, size, &raw const only) == 0
            }
        });
        // An ordinary thread's sleep is otherwise allowed to run 50 µs over.
        libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong);
        Privileges {
            fifo,
            cpu,
            memory_locked,
        }
    }
}
