//! Every call that only Linux has, each with a portable fallback.
//!
//! Setting `QSCALE_PORTABLE` selects the fallbacks on Linux too, which is how they are tested.

#[cfg(target_os = "linux")]
mod linux;

use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::sync::LazyLock;
use std::time::Duration;

static NATIVE: LazyLock<bool> =
    LazyLock::new(|| cfg!(target_os = "linux") && std::env::var_os("QSCALE_PORTABLE").is_none());

/// Picks the Linux expression where it exists and is wanted, and else the fallback.
macro_rules! linux_or {
    ($linux:expr, $fallback:expr) => {{
        #[cfg(target_os = "linux")]
        let value = if *NATIVE { $linux } else { $fallback };
        #[cfg(not(target_os = "linux"))]
        let value = $fallback;
        value
    }};
}

/// Has the kernel kill this process when its parent ends, even while it is stopped.
///
/// Elsewhere a stopped replica relies on POSIX: its process group is orphaned, so it gets SIGHUP.
pub fn die_with_parent() {
    linux_or!(_ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL), ());
}

/// Stops this thread's wake-ups from preempting others, so that each process does a whole round in
/// one go. Children inherit it.
pub fn schedule_in_batches() {
    linux_or!(linux::schedule_in_batches(), ());
}

/// Has the children of this thread load their code at the same addresses, so that what the processor
/// learns about one replica's branches serves the next. This saves a tenth of a run's CPU. It gives
/// up a defence that a testnet, on loopback and with public keys, has no use for.
pub fn give_children_one_layout() {
    linux_or!(
        {
            use nix::sys::personality::{Persona, get, set};
            let _ = get().and_then(|persona| set(persona | Persona::ADDR_NO_RANDOMIZE));
        },
        ()
    );
}

/// Gives freed memory back to the system. Left alone, glibc keeps the most that was ever in use.
pub fn release_free_memory() {
    linux_or!(linux::release_free_memory(), ());
}

/// What to request for a socket that holds `bytes`. Linux doubles the request.
pub fn buffer_request(bytes: usize) -> usize {
    if cfg!(target_os = "linux") { bytes / 2 } else { bytes }
}

/// The datagrams that one system call moves at most. A round brings about nine.
pub const BATCH: usize = 16;
/// A datagram this short, such as an offer or a vote, fits a [`Landing`]'s `short`.
pub const SHORT_DATAGRAM: usize = 192;

/// Room for one received datagram. A short one lands beside its neighbours, so that a process which
/// has just woken, with nothing in its caches, touches one page for the whole batch.
#[derive(Clone, Copy)]
pub struct Landing {
    pub source: Option<SocketAddrV4>,
    pub length: usize,
    pub short: [u8; SHORT_DATAGRAM],
}

/// Sends up to [`BATCH`] datagrams. One that the kernel refuses is skipped.
pub fn send_batch(socket: &UdpSocket, datagrams: &[(SocketAddrV4, &[u8])]) {
    try_send_batch(socket, datagrams, |_, _| {});
}

/// As [`send_batch`], and tells where each refused datagram was to go, and why it did not.
pub(crate) fn try_send_batch(
    socket: &UdpSocket,
    datagrams: &[(SocketAddrV4, &[u8])],
    mut refused: impl FnMut(SocketAddrV4, std::io::Error),
) {
    linux_or!(
        linux::send_batch(socket, datagrams, &mut refused),
        for (to, bytes) in datagrams {
            if let Err(cause) = socket.send_to(bytes, to) {
                refused(*to, cause);
            }
        }
    );
}

/// Receives what waits, up to [`BATCH`] datagrams, and returns how many. `long` is cut into as many
/// equal parts, and a datagram that does not fit `short` is whole in the part of its number.
pub fn receive_batch(
    socket: &UdpSocket,
    landings: &mut [Landing; BATCH],
    long: &mut [u8],
) -> usize {
    let parts = long.chunks_exact_mut(long.len() / BATCH);
    let receive = |(landing, part): (&mut Landing, &mut [u8])| {
        let (length, source) = socket.recv_from(part).ok()?;
        landing.source = if let SocketAddr::V4(source) = source { Some(source) } else { None };
        landing.length = length;
        landing.short.copy_from_slice(&part[..SHORT_DATAGRAM]);
        Some(())
    };
    linux_or!(
        linux::receive_batch(socket, landings, parts),
        landings.iter_mut().zip(parts).map_while(receive).count()
    )
}

/// How many datagrams this socket has had no room for, where that is known.
pub fn socket_drops(socket: &UdpSocket) -> Option<u64> {
    linux_or!(linux::socket_drops(socket), {
        let _ = socket;
        None
    })
}

/// A process's proportional share of memory in bytes, where that is known.
pub fn proportional_memory(pid: u32) -> Option<u64> {
    kibibytes(&format!("/proc/{pid}/smaps_rollup"), "Pss:")
}

/// The memory that new processes can have, where that is known.
pub fn available_memory() -> Option<u64> {
    kibibytes("/proc/meminfo", "MemAvailable:")
}

/// The processor time that a process has used, where that is known before it ends.
pub fn cpu_time(pid: u32) -> Option<Duration> {
    linux_or!(
        nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(pid as i32))
            .and_then(nix::time::clock_gettime)
            .ok()
            .map(Duration::from),
        {
            let _ = pid;
            None
        }
    )
}

/// The most processes that this user may have, where that is known.
pub fn process_limit() -> Option<u64> {
    linux_or!(
        nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NPROC)
            .ok()
            .map(|(soft, _)| soft)
            // The kernel does not hold root to it.
            .filter(|_| !nix::unistd::geteuid().is_root()),
        None
    )
}

/// The program to start replicas from. On Linux this still works after a rebuild has replaced it.
pub fn own_program() -> std::io::Result<std::path::PathBuf> {
    let path = std::env::current_exe()?;
    Ok(if *NATIVE && !path.exists() { "/proc/self/exe".into() } else { path })
}

/// Whether this process was started with SIGHUP ignored, as by `nohup`.
#[allow(unsafe_code, reason = "nix cannot read a disposition without setting one")]
pub fn ignores_hangups() -> bool {
    use nix::libc;
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Has a command start in a session of its own. The terminal's signals then miss it, and it fails at
/// once where it would ask for a password.
#[allow(unsafe_code, reason = "std has no other way to call setsid in a child")]
pub fn leave_terminal(command: &mut std::process::Command) {
    use std::os::unix::process::CommandExt;
    // SAFETY: setsid is safe to call between fork and exec, and the closure allocates nothing.
    unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
}

/// Closes the descriptors that this process was started with, but for the standard three, so that
/// it keeps no lock or pipe of its caller.
#[allow(unsafe_code, reason = "nix takes only descriptors that Rust owns")]
pub fn close_inherited_descriptors() {
    use nix::libc;
    /// Where the open ones cannot be listed, those below this are tried.
    const BLIND_LIMIT: i32 = 1 << 16;
    let open: Vec<i32> = match std::fs::read_dir("/dev/fd") {
        Ok(open) => open.filter_map(|it| it.ok()?.file_name().to_str()?.parse().ok()).collect(),
        Err(_) => (0..BLIND_LIMIT).collect(),
    };
    for descriptor in open.into_iter().filter(|descriptor| *descriptor > libc::STDERR_FILENO) {
        // SAFETY: Rust opens all its descriptors with close-on-exec, so nothing owns one without.
        unsafe {
            if libc::fcntl(descriptor, libc::F_GETFD) == 0 {
                libc::close(descriptor);
            }
        }
    }
}

fn kibibytes(path: &str, field: &str) -> Option<u64> {
    let text = NATIVE.then(|| std::fs::read_to_string(path).ok()).flatten()?;
    let value = text.lines().find_map(|line| line.strip_prefix(field))?;
    Some(value.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}
