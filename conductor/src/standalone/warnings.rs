//! Trouble, summed up now and then. With no conductor, nobody else would explain a stall.

use super::state::{DatagramTotals, Totals};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Event, Round};
use std::io;
use std::net::SocketAddrV4;

/// Trouble is summed up over this many rounds, so that it cannot flood the log.
const SUMMARY_ROUNDS: u64 = 150;

#[derive(Default)]
pub struct Warnings {
    first: Option<Round>,
    has_certified: bool,
    /// The totals at the last summary.
    late_rounds: u64,
    datagrams: DatagramTotals,
    /// The latest, unless the last summary had none to tell of.
    send_error: Option<String>,
}

impl Warnings {
    /// The first of a series is told at once, and the rest in the summaries.
    pub fn note_send_error(&mut self, to: SocketAddrV4, cause: &io::Error) {
        let error = format!("cannot send to {to}: {cause}");
        if self.send_error.is_none() {
            complain!("warning: {error}");
        }
        self.send_error = Some(error);
    }

    pub fn add(&mut self, report: &RoundReport, totals: &Totals) {
        self.has_certified |= report.events.iter().any(|e| matches!(e, Event::Certified(_)));
        let rounds = report.round.since(*self.first.get_or_insert(report.round)) + 1;
        if rounds < SUMMARY_ROUNDS {
            return;
        }
        let (now, before) = (totals.datagrams, self.datagrams);
        let unsent = format!(
            "datagrams were not sent; the last error was: {}",
            self.send_error.as_deref().unwrap_or("none")
        );
        for (count, what) in [
            (totals.late_rounds - self.late_rounds, "were late or missed"),
            (now.lost - before.lost, "datagrams were lost; raise socket_buffer"),
            (now.unsent - before.unsent, &unsent),
            (
                now.forged - before.forged,
                "datagrams were forged, or came from a replica with another genesis",
            ),
            (now.replayed - before.replayed, "datagrams were replayed, or sent before a restart"),
        ] {
            if count > 0 {
                complain!("warning: in the last {rounds} rounds {count} {what}");
            }
        }
        if !self.has_certified {
            complain!(
                "warning: in the last {rounds} rounds no block was certified; are enough replicas running, with clocks that agree?"
            );
        }
        let send_error = self.send_error.take().filter(|_| now.unsent > before.unsent);
        *self =
            Self { late_rounds: totals.late_rounds, datagrams: now, send_error, ..Self::default() };
    }
}
