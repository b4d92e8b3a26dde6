//! The process between the conductor and a node, on Linux. It sees to it that nothing outlives them.
//!
//! A node may start children, and they may leave its process group. The keeper adopts whatever is
//! orphaned below it. When the node exits, or the conductor asks or dies, it kills all of that, and
//! then ends as the node did. It is a fork that never runs a new program, so the library needs no
//! binary for it, and so it may only make system calls: it must not allocate or lock.
#![allow(unsafe_code, reason = "these are raw system calls between fork and exec")]

use nix::libc::{self, c_int, pid_t};
use std::ffi::CStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

const CHILDREN: &CStr = c"/proc/thread-self/children";

/// Has the command start under a keeper, if the kernel can list a process's children.
pub fn install(command: &mut Command) -> bool {
    if std::fs::metadata(&*CHILDREN.to_string_lossy()).is_err() {
        return false;
    }
    let conductor = std::process::id() as pid_t;
    // SAFETY: `split` makes only system calls, on memory of its own stack.
    unsafe { command.pre_exec(move || split(conductor)) };
    true
}

/// The process that a keeper started, unless it is gone already.
pub fn node_of(keeper: u32) -> Option<u32> {
    let children = std::fs::read_to_string(format!("/proc/{keeper}/task/{keeper}/children"));
    children.ok()?.split_whitespace().next()?.parse().ok()
}

/// Returns in a new child, which goes on to be the node. This process stays behind as its keeper.
fn split(conductor: pid_t) -> io::Result<()> {
    // SAFETY: each call takes only numbers, or a set that lives on this stack. This process has one
    // thread, so it may fork.
    unsafe {
        libc::sigprocmask(libc::SIG_SETMASK, &every_signal(), std::ptr::null_mut());
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM);
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1);
        // So that killing the conductor by its name spares those who clean up after it.
        libc::prctl(libc::PR_SET_NAME, c"node-keeper".as_ptr());
        if libc::getppid() != conductor {
            libc::_exit(1);
        }
        match libc::fork() {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                libc::setpgid(0, 0);
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::sigprocmask(libc::SIG_UNBLOCK, &every_signal(), std::ptr::null_mut());
                Ok(())
            }
            node => keep(node),
        }
    }
}

fn every_signal() -> libc::sigset_t {
    // SAFETY: all zeros is a valid set, which the call fills.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigfillset(&mut set);
        set
    }
}

fn keep(node: pid_t) -> ! {
    // SAFETY: each call takes only numbers, or values that live on this stack. Nothing in this
    // process uses a descriptor again.
    unsafe {
        // It holds copies of every pipe and lock of the conductor's.
        if libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0) != 0 {
            (0..libc::sysconf(libc::_SC_OPEN_MAX) as c_int).for_each(|fd| _ = libc::close(fd));
        }
        let (mut status, mut has_exited) = (0, false);
        while !has_exited
            && libc::sigwaitinfo(&every_signal(), std::ptr::null_mut()) != libc::SIGTERM
        {
            while !has_exited && let reaped @ 1.. = libc::waitpid(-1, &mut status, libc::WNOHANG) {
                has_exited = reaped == node;
            }
        }
        libc::kill(-node, libc::SIGKILL);
        // Each death may leave it more orphans.
        while kill_children() {
            libc::waitpid(-1, std::ptr::null_mut(), 0);
        }
        if has_exited && libc::WIFSIGNALED(status) {
            let (signal, mut only) = (libc::WTERMSIG(status), std::mem::zeroed());
            libc::prctl(libc::PR_SET_DUMPABLE, 0);
            libc::signal(signal, libc::SIG_DFL);
            libc::sigaddset(&mut only, signal);
            libc::sigprocmask(libc::SIG_UNBLOCK, &only, std::ptr::null_mut());
            libc::kill(libc::getpid(), signal);
        }
        libc::_exit(libc::WEXITSTATUS(status))
    }
}

/// Kills as many of this process's children as one read lists, and says whether there were any.
fn kill_children() -> bool {
    let mut list = [0u8; 4096];
    // SAFETY: the path ends in a zero, and the kernel writes at most `list.len()` bytes.
    let length = unsafe {
        let file = libc::open(CHILDREN.as_ptr(), libc::O_RDONLY);
        let length = libc::read(file, list.as_mut_ptr().cast(), list.len());
        libc::close(file);
        length.max(0) as usize
    };
    // A space follows each id, so one that the read cut short is left for the next time.
    let whole = list[..length].split_inclusive(|byte| *byte == b' ');
    let ids = whole.filter_map(|id| str::from_utf8(id.strip_suffix(b" ")?).ok()?.parse().ok());
    // SAFETY: it takes no pointer. A child keeps its id until this process reaps it.
    ids.filter(|id: &pid_t| unsafe { libc::kill(*id, libc::SIGKILL) } == 0).count() > 0
}
