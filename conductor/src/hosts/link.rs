//! One end of the channel between the conductor and an agent. Frames travel in batches, and a thread
//! for each direction keeps a slow host from holding up the others.

use borsh::{BorshDeserialize, BorshSerialize};
use crossbeam_channel::{RecvTimeoutError, Sender, bounded};
use qscale_node::control::{Decoder, encode};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// The longest that a live end stays silent.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// The batches that may wait, in either direction, before whoever makes them has to.
pub const QUEUED_BATCHES: usize = 64;
/// What a pipe holds, and so the most that one read brings.
const READ_BYTES: usize = 64 << 10;
/// A batch of this size is not worth adding to.
const FULL_BYTES: usize = 1 << 20;

/// The stream is closed once every clone has been dropped and all is written.
#[derive(Clone)]
pub struct Outgoing {
    batch: Vec<u8>,
    batches: Sender<Vec<u8>>,
}

impl Outgoing {
    pub fn start(
        mut stream: impl Write + Send + 'static,
        heartbeat: &impl BorshSerialize,
    ) -> io::Result<(Self, JoinHandle<()>)> {
        let ((batches, queue), mut beat) = (bounded::<Vec<u8>>(QUEUED_BATCHES), Vec::new());
        encode(heartbeat, &mut beat);
        let writer = thread::Builder::new().spawn(move || {
            loop {
                let written = match queue.recv_timeout(HEARTBEAT) {
                    Ok(batch) => stream.write_all(&batch),
                    Err(RecvTimeoutError::Timeout) => stream.write_all(&beat),
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                if written.is_err() {
                    return;
                }
            }
        })?;
        Ok((Self { batch: Vec::new(), batches }, writer))
    }

    /// Adds a frame to the next `send`.
    pub fn push(&mut self, frame: &impl BorshSerialize) {
        encode(frame, &mut self.batch);
    }

    pub fn is_full(&self) -> bool {
        self.batch.len() >= FULL_BYTES
    }

    /// Sends the batch in one write. False if the other end has taken nothing for `patience`. One
    /// that has hung up is noticed by whoever reads from it.
    pub fn send(&mut self, patience: Duration) -> bool {
        let batch = std::mem::take(&mut self.batch);
        batch.is_empty()
            || !self.batches.send_timeout(batch, patience).is_err_and(|it| it.is_timeout())
    }
}

pub fn buffered<R: Read>(stream: R) -> BufReader<R> {
    BufReader::with_capacity(READ_BYTES, stream)
}

/// Gives `deliver` the frames of each read, until the stream ends or `deliver` returns false.
pub fn read_batches<T: BorshDeserialize>(
    mut stream: BufReader<impl Read>,
    mut deliver: impl FnMut(Vec<T>) -> bool,
) -> io::Result<()> {
    let (mut decoder, mut frames) = (Decoder::default(), Vec::new());
    loop {
        match decoder.fill(&mut stream) {
            Ok((0, _)) => return Ok(()),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        while let Some(frame) = decoder.take()? {
            frames.push(frame);
        }
        let is_whole = stream.buffer().is_empty() && !frames.is_empty();
        if is_whole && !deliver(std::mem::take(&mut frames)) {
            return Ok(());
        }
    }
}
