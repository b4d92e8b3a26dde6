//! A program on a real pseudo-terminal, and the screen that a user would see.

use crate::harness::eventually;
use nix::fcntl::OFlag;
use nix::libc;
use nix::pty::{PtyMaster, Winsize, grantpt, posix_openpt, ptsname, unlockpt};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{FlowArg, LocalFlags, tcflow, tcgetattr};
use nix::unistd::{Pid, setsid};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::Mutex;

const SIZE: Winsize = Winsize { ws_row: 36, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 };

pub struct Terminal {
    child: Child,
    /// `None` once the window is closed.
    master: Option<PtyMaster>,
    slave: File,
    parser: vt100::Parser,
}

impl Terminal {
    #[allow(unsafe_code, reason = "there is no safe way to give a child a controlling terminal")]
    pub fn open(mut command: Command) -> Self {
        static PTSNAME: Mutex<()> = Mutex::new(());
        // Not `openpty`, whose descriptors other tests' children would inherit and hold open.
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK;
        let master = posix_openpt(flags).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        // SAFETY: the lock guards the static buffer that the name is returned in.
        let name = PTSNAME.lock().map(|_guard| unsafe { ptsname(&master) }).unwrap().unwrap();
        let slave =
            File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(name).unwrap();
        let end = || slave.try_clone().unwrap();
        if command.get_envs().all(|(name, _)| name != "TERM") {
            command.env("TERM", "xterm-256color");
        }
        command.stdin(end()).stdout(end()).stderr(end());
        // SAFETY: between fork and exec this makes only system calls, on a size that is valid.
        unsafe {
            command.pre_exec(|| {
                setsid()?;
                match libc::ioctl(0, libc::TIOCSCTTY as _, 0)
                    | libc::ioctl(0, libc::TIOCSWINSZ, &SIZE)
                {
                    0 => Ok(()),
                    _ => Err(io::Error::last_os_error()),
                }
            });
        }
        let [rows, columns] = [SIZE.ws_row, SIZE.ws_col].map(|size| size.try_into().unwrap());
        let parser = vt100::Parser::new(rows, columns, 0);
        Self { child: command.spawn().unwrap(), master: Some(master), slave, parser }
    }

    /// What is on the screen now.
    pub fn screen(&mut self) -> String {
        let mut bytes = [0; 4096];
        while let Some(Ok(count @ 1..)) = self.master.as_mut().map(|pty| pty.read(&mut bytes)) {
            self.parser.process(&bytes[..count]);
        }
        self.parser.screen().contents()
    }

    #[track_caller]
    pub fn shows(&mut self, text: &str) -> &mut Self {
        eventually(&format!("{text:?} on the screen"), || {
            self.screen().contains(text).then_some(())
        });
        self
    }

    #[track_caller]
    pub fn hides(&mut self, text: &str) -> &mut Self {
        eventually(&format!("{text:?} to go"), || (!self.screen().contains(text)).then_some(()));
        self
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.master.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
        self
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Makes the terminal take no output, or take it again.
    pub fn freeze(&self, is_frozen: bool) {
        tcflow(&self.slave, if is_frozen { FlowArg::TCOOFF } else { FlowArg::TCOON }).unwrap();
    }

    pub fn close_window(&mut self) {
        self.master = None;
    }

    /// Whether a shell could use it: the main screen, a cursor, echo and whole lines.
    pub fn is_restored(&mut self) -> bool {
        self.screen();
        let modes = tcgetattr(self.master.as_ref().unwrap()).unwrap().local_flags;
        let screen = self.parser.screen();
        modes.contains(LocalFlags::ECHO | LocalFlags::ICANON | LocalFlags::ISIG)
            && !screen.alternate_screen()
            && !screen.hide_cursor()
    }

    #[track_caller]
    pub fn exits(&mut self, code: i32) -> &mut Self {
        let status = eventually("the program to exit", || {
            self.screen();
            self.child.try_wait().unwrap()
        });
        assert_eq!(status.code(), Some(code));
        self
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.screen());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
