//! Ends the process between two transactions, so that the journal's file is whole by itself afterwards.

use std::sync::{
    PoisonError, RwLock, RwLockReadGuard,
    atomic::{AtomicBool, Ordering},
};

/// Whoever changes a journal holds this for reading. Whoever ends the process takes it for writing.
static CHANGES: RwLock<()> = RwLock::new(());
static COMMAND_HANDLES_CTRL_C: AtomicBool = AtomicBool::new(false);
static COMMAND_HANDLES_SIGNALS: AtomicBool = AtomicBool::new(false);

/// Until the guard is dropped, `exit`, SIGTERM and SIGINT wait. A thread must not hold two guards.
pub(super) fn postpone() -> RwLockReadGuard<'static, ()> {
    #[cfg(unix)]
    {
        static WATCHING: std::sync::Once = std::sync::Once::new();
        WATCHING.call_once(watch_signals);
    }
    CHANGES.read().unwrap_or_else(PoisonError::into_inner)
}

/// Use this in place of `std::process::exit`, which could stop another thread in the middle of a commit.
pub fn exit(code: i32) -> ! {
    let _no_more_changes = CHANGES.write();
    std::process::exit(code)
}

/// For a command that waits for Ctrl+C and then ends in good order by itself.
pub fn leave_ctrl_c_to_the_command() {
    COMMAND_HANDLES_CTRL_C.store(true, Ordering::Relaxed);
}

/// For a server, which lets its writes finish after SIGTERM too.
pub fn leave_signals_to_the_command() {
    COMMAND_HANDLES_SIGNALS.store(true, Ordering::Relaxed);
}

#[cfg(unix)]
fn watch_signals() {
    use signal_hook::{
        consts::{SIGINT, SIGTERM},
        iterator::Signals,
        low_level::emulate_default_handler,
    };

    if COMMAND_HANDLES_SIGNALS.load(Ordering::Relaxed) {
        return;
    }
    let mut watched = vec![SIGTERM];
    if !COMMAND_HANDLES_CTRL_C.load(Ordering::Relaxed) && !is_ignored(SIGINT) {
        watched.push(SIGINT);
    }
    let Ok(mut signals) = Signals::new(watched) else {
        return;
    };
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let _no_more_changes = CHANGES.write();
            let _ = emulate_default_handler(signal);
        }
    });
}

/// A script's background job is started deaf to Ctrl+C, and a handler would undo that. Only Linux says so in a file.
#[cfg(unix)]
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let Some(mask) = status.lines().find_map(|line| line.strip_prefix("SigIgn:")) else {
        return false;
    };
    u64::from_str_radix(mask.trim(), 16).is_ok_and(|mask| mask & (1 << (signal - 1)) != 0)
}
