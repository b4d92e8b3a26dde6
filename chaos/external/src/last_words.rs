//! The end of a node's log, short enough for a reason.

use qscale_chaos::external::excerpt;

const LINES: usize = 8;
const LINE_CHARS: usize = 300;
/// Of a run of indented lines, which is how most languages print a stack.
const FRAME_LINES: usize = 3;

/// On one line. A stack is cut short, since Rust and Java say what went wrong above it.
pub fn of(log: &str) -> Option<String> {
    let is_frame = |line: &str| line.starts_with([' ', '\t']);
    let lines: Vec<_> = log.lines().filter(|line| !line.trim().is_empty()).collect();
    let kept = lines.chunk_by(|a, b| is_frame(a) && is_frame(b)).flat_map(|run| {
        let cut = run.len().saturating_sub(FRAME_LINES);
        (cut > 0).then_some("…").into_iter().chain(run[cut..].iter().copied())
    });
    let kept: Vec<_> = kept.map(|line| excerpt(line.trim(), LINE_CHARS)).collect();
    (!kept.is_empty()).then(|| kept[kept.len().saturating_sub(LINES)..].join(" | "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stack_does_not_hide_what_went_wrong() {
        let frames = "   4: raft::step\n             at src/raft.rs:9\n".repeat(40);
        let rust = format!(
            "old\npanicked at log.rs:3:\nout of range\nstack backtrace:\n{frames}note: more\n"
        );
        assert!(of(&rust).unwrap().starts_with("panicked at log.rs:3: | out of range | stack"));
        let python = format!(
            "Traceback:\n{frames}  File \"a.py\", line 2\n    x[0]\n    ~^^\nKeyError: 0\n"
        );
        assert!(
            of(&python).unwrap().ends_with("… | File \"a.py\", line 2 | x[0] | ~^^ | KeyError: 0")
        );
        assert_eq!(of(&"x".repeat(9000)).unwrap().chars().count(), LINE_CHARS + 1);
        assert_eq!(of("\n \n"), None);
    }
}
