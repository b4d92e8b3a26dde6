//! The Linux calls that nix does not wrap, or wraps only with buffers on the heap.
#![allow(unsafe_code, reason = "these are raw system calls")]

use super::{BATCH, Landing, SHORT_DATAGRAM};
use nix::libc::{self, iovec, mmsghdr, sockaddr_in};
use std::io;
use std::net::{SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;

pub fn schedule_in_batches() {
    // SAFETY: all zeros is a valid `sched_param`, and the call only reads it.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed()) };
}

pub fn release_free_memory() {
    // SAFETY: it takes no pointer, and touches only memory that is free.
    #[cfg(target_env = "gnu")]
    let _ = unsafe { libc::malloc_trim(0) };
}

pub fn socket_drops(socket: &UdpSocket) -> Option<u64> {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut length = size_of_val(&info) as libc::socklen_t;
    let (fd, out) = (socket.as_raw_fd(), info.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes to `info`.
    let status =
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, out, &mut length) };
    (status == 0).then_some(info[libc::SK_MEMINFO_DROPS as usize].into())
}

/// What each datagram's header points at.
type Target = (sockaddr_in, [iovec; 2]);

fn empty_batch() -> ([mmsghdr; BATCH], [Target; BATCH]) {
    // SAFETY: these are C structs of integers and raw pointers, for which all zeros is valid.
    unsafe { std::mem::zeroed() }
}

fn aim(header: &mut mmsghdr, (address, parts): &mut Target) {
    header.msg_hdr.msg_name = std::ptr::from_mut(address).cast();
    header.msg_hdr.msg_namelen = size_of::<sockaddr_in>() as _;
    header.msg_hdr.msg_iov = parts.as_mut_ptr();
    header.msg_hdr.msg_iovlen = if parts[1].iov_len == 0 { 1 } else { 2 };
}

pub fn send_batch(
    socket: &UdpSocket,
    datagrams: &[(SocketAddrV4, &[u8])],
    mut refused: impl FnMut(SocketAddrV4, io::Error),
) {
    let (mut headers, mut targets) = empty_batch();
    for ((header, target), (to, bytes)) in headers.iter_mut().zip(&mut targets).zip(datagrams) {
        target.0.sin_family = libc::AF_INET as _;
        target.0.sin_port = to.port().to_be();
        target.0.sin_addr.s_addr = to.ip().to_bits().to_be();
        target.1[0] = iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        aim(header, target);
    }
    let count = datagrams.len().min(BATCH);
    let mut left = &mut headers[..count];
    while !left.is_empty() {
        // SAFETY: each header points at a live address and live bytes, which the call only reads.
        let sent =
            unsafe { libc::sendmmsg(socket.as_raw_fd(), left.as_mut_ptr(), left.len() as _, 0) };
        // It stops before a datagram that fails, and returns -1 if that is the first.
        if sent < 0 {
            refused(datagrams[count - left.len()].0, io::Error::last_os_error());
        }
        left = &mut left[sent.max(1) as usize..];
    }
}

pub fn receive_batch<'a>(
    socket: &UdpSocket,
    landings: &mut [Landing; BATCH],
    long: impl Iterator<Item = &'a mut [u8]>,
) -> usize {
    let (mut headers, mut targets) = empty_batch();
    let mut parts: [&mut [u8]; BATCH] = Default::default();
    let rooms = landings.iter_mut().zip(parts.iter_mut().zip(long));
    for ((header, target), (landing, (kept, part))) in
        headers.iter_mut().zip(&mut targets).zip(rooms)
    {
        *kept = part;
        let rooms = [&mut landing.short[..], &mut kept[SHORT_DATAGRAM..]];
        target.1 =
            rooms.map(|room| iovec { iov_base: room.as_mut_ptr().cast(), iov_len: room.len() });
        aim(header, target);
    }
    // SAFETY: each header points at an address and buffers that are live and not otherwise in use,
    // with their true lengths. The socket does not block.
    let count = unsafe {
        libc::recvmmsg(
            socket.as_raw_fd(),
            headers.as_mut_ptr(),
            BATCH as _,
            0,
            std::ptr::null_mut(),
        )
    };
    let count = count.max(0) as usize;
    for (place, landing) in landings.iter_mut().enumerate().take(count) {
        let address = targets[place].0;
        let ip = u32::from_be(address.sin_addr.s_addr).into();
        landing.source = Some(SocketAddrV4::new(ip, u16::from_be(address.sin_port)));
        landing.length = headers[place].msg_len as usize;
        if landing.length > SHORT_DATAGRAM {
            parts[place][..SHORT_DATAGRAM].copy_from_slice(&landing.short);
        }
    }
    count
}
