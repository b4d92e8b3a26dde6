//! Script files, `--set`, selectors and fault commands.

use qscale_chaos::Schedule;
use qscale_protocol::Round;
use qscale_scenario::{Defaults, Error, LiveCommand, Overrides, Script, Selector};

const EVERYTHING: &[u8] = include_bytes!("../../chaos/scenario/tests/scenario/everything.toml");

/// An input's first byte says what follows.
const FILE: u8 = b'f';
const SETTINGS: u8 = b's';
const SELECTOR: u8 = b'w';
const COMMAND: u8 = b'c';

fn parse(bytes: &[u8], set: Vec<String>) -> Result<Script, Error> {
    let overrides = Overrides { set, ..Overrides::default() };
    Script::parse("fuzz.toml", bytes, &overrides, Defaults::default())
}

pub fn everything() -> Script {
    thread_local!(static PARSED: Script = parse(EVERYTHING, vec![]).unwrap());
    PARSED.with(Script::clone)
}

pub fn run(input: &[u8]) -> bool {
    let Some((&kind, bytes)) = input.split_first() else { return false };
    let text = String::from_utf8_lossy(bytes);
    match kind {
        FILE => check(parse(bytes, vec![])),
        SETTINGS => check(parse(EVERYTHING, text.split(' ').map(String::from).collect())),
        SELECTOR => text
            .parse::<Selector>()
            .map(|selector| assert_eq!(selector.to_string().parse(), Ok(selector)))
            .is_ok(),
        COMMAND => {
            let mut scenario = everything();
            let command = LiveCommand::parse(&text.split(' ').collect::<Vec<_>>(), &scenario);
            check(command.map(|command| {
                match command {
                    LiveCommand::Fault(fault)
                    | LiveCommand::FaultFromNow(fault)
                    | LiveCommand::Restart(fault) => scenario.faults.push(fault),
                    LiveCommand::Byzantine(entry) => scenario.byzantine.push(entry),
                    LiveCommand::Heal(_) => {}
                }
                scenario
            }))
        }
        _ => false,
    }
}

/// Either a scenario that can be written and planned, or a message that is safe to print.
fn check(result: Result<Script, Error>) -> bool {
    match &result {
        Ok(scenario) => {
            assert!(scenario.warnings().iter().all(|line| !line.contains(char::is_control)));
            assert_eq!(parse(scenario.to_toml().as_bytes(), vec![]), result);
            Schedule::decode(&Schedule::new(scenario).encode_from(Round(1)), &scenario.catalog)
                .unwrap();
        }
        Err(error) => assert!(error.to_string().chars().all(|c| c == '\n' || !c.is_control())),
    }
    result.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let utf16: Vec<_> = "\u{feff}n = 4\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let seeds: [(u8, &[u8]); 10] = [
        (FILE, EVERYTHING),
        (FILE, &utf16),
        (FILE, b"n = 7\nfault = [{ kind = \"drop\", rate = \"10%\", until = 5 }]\n"),
        (SETTINGS, b"seed=2 protocol.max_block=2MiB host.round=50ms fault.0.from=2"),
        (SELECTOR, b"0-9,20,12.5%,leader,rest"),
        (COMMAND, b"partition groups=0-9/rest hold=true"),
        (COMMAND, b"fault delay who=next-leader to=10% by=50ms..900ms"),
        (COMMAND, b"zones groups=1/2 latency=0ms,5ms/5ms,0ms"),
        (COMMAND, b"skew who=1 by=-5ms"),
        (COMMAND, b"heal"),
    ];
    seeds.map(|(kind, bytes)| [&[kind], bytes].concat()).into()
}
