//! What people type, and the keys that only `Script` holds.

use crate::assert_refused;
use qscale_scenario::fault::Bandwidth;
use qscale_scenario::{Defaults, Error, LiveCommand, Overrides, Script};

fn script(text: &str) -> Result<Script, Error> {
    Script::parse("test.toml", text.as_bytes(), &Overrides::default(), Defaults::default())
}

fn with_fault(keys: &str) -> Result<Script, Error> {
    script(&format!("n = 2000\nfault = [{{{keys}}}]"))
}

#[test]
fn every_key_reads_back_as_it_was_written() {
    let text = include_str!("../../../../tests/cases/scripted.toml").to_owned()
        + "kinds = ['crash', 'drop']\nuntil = 90\n\
           [expect]\nliveness = 'any'\nmax_stall = 0\nload_committed = '99.9%'";
    let read = script(&text).unwrap();
    assert_eq!(script(&read.to_toml()), Ok(read.clone()));
    let words = "flapping: partition 20% | rest (held) (for 2 epochs every 5 epochs)";
    assert_eq!(read.faults[0].to_string(), words);
    assert_refused(crate::parse(text), "only `Script` can hold");
}

#[test]
fn mistakes_name_their_cause() {
    for (keys, wanted) in [
        ("kind = 'pause', who = 1, for = 5, every = 4", "shorter than `for`"),
        ("kind = 'pause', who = 1, for = '2s', every = 6", "shorter than `for`"),
        ("kind = 'pause', who = 1, every = 4", "`every` needs `for`"),
        ("kind = 'pause', who = 1, for = 4, until = 9", "both say when it ends"),
        ("kind = 'pause', who = 1, for = 0", "from 1 to"),
        ("kind = 'pause', who = 1, for = '10 epochs'", "write epochs as a number"),
        ("kind = 'pause', who = 1, only = 'vote'", "`pause` takes no `only`"),
        ("kind = 'pause', who = 1, name = '12'", "not all of them digits"),
        ("kind = 'pause', who = 1, name = \"a\\u001b[2J\"", "printable"),
        ("kind = 'drop', rate = 1, only = 'votes'", "did you mean `vote`?"),
        ("kind = 'drop', rate = 1, only = []", "is empty"),
        ("kind = 'drop', rate = 1, shape = 'ring'", "`drop` takes no `shape`"),
        ("kind = 'partition', shape = 'rings'", "did you mean `ring`?"),
        ("kind = 'partition', shape = 'ring', groups = ['0', 'rest']", "instead of `groups`"),
        ("kind = 'pause', who = '0-1,000'", "thousands separator"),
        ("kind = 'pause', who = '1,000-1,999'", "write `1000-1999`"),
        ("kind = 'pause', who = '1,200-1,500'", "write `1200-1500`"),
        ("kind = 'pause', who = '500-1,050'", "write `500-1050`"),
        ("kind = 'bandwidth', limit = '1,000kB'", "thousands separator"),
        ("kind = 'bandwidth', limit = '4bit/s'", "it is 4 bits a second"),
    ] {
        assert_refused(with_fault(keys), wanted);
    }
    assert_refused(script("n = 3\nfault = [{kind = 'partition', shape = 'ring'}]"), "at least 4");
    assert_refused(script("n = 1,000"), "without a thousands separator");
    assert_refused(script("nemesis.kinds = 'skew'"), "cannot draw `skew`");
    assert_refused(script("nemesis.kinds = ['crsh']"), "did you mean `crash`?");
}

#[test]
fn a_selector_means_what_was_typed_or_says_that_it_may_not() {
    let read = |who| with_fault(&format!("kind = 'pause', who = '{who}'")).unwrap();
    assert_eq!(read("0–9"), read("0-9"));
    assert_eq!(read("001,002"), read("1,2"));
    assert!(read("0-1,999").warnings()[0].contains("write `0-1999`"));
    assert_eq!(read("0-9,200").warnings(), [""; 0]);
}

#[test]
fn bits_and_bytes_are_told_apart() {
    for (limit, bytes, is_doubted) in [
        ("8kB/s", 8_000, false),
        ("8kBps", 8_000, false),
        ("8kb/s", 8_000, true),
        ("8mb", 8_000_000, true),
        ("8kbit/s", 1_000, false),
        ("8kbps", 1_000, false),
        ("8Mbps", 1_000_000, false),
        ("8 Mb/s", 1_000_000, false),
        ("1.6Gbit", 200_000_000, false),
    ] {
        let read = with_fault(&format!("kind = 'bandwidth', limit = '{limit}'")).unwrap();
        assert_eq!(read.faults[0].action.get::<Bandwidth>().unwrap().limit, bytes, "{limit}");
        let doubts = read.warnings().iter().filter(|it| it.contains("bytes a second")).count();
        assert_eq!(doubts == 1, is_doubted, "{limit}");
    }
}

#[test]
fn short_delays_are_doubted_unless_they_add_up_to_a_round() {
    let warnings = |second| {
        let first = "{kind = 'delay', by = '60ms', until = 10}";
        script(&format!("fault = [{first}, {{{second}}}]")).unwrap().warnings().len()
    };
    assert_eq!(warnings("kind = 'delay', by = '60ms'"), 0);
    assert_eq!(warnings("kind = 'bandwidth', limit = '1MB'"), 0);
    assert_eq!(warnings("kind = 'delay', by = '30ms'"), 1);
    assert_eq!(warnings("kind = 'delay', by = '60ms', from = 10"), 1);
}

#[test]
fn a_plus_counts_from_now_only_where_there_is_a_now() {
    let file = with_fault("kind = 'pause', who = 1, name = 'nap', from = 5, until = +10").unwrap();
    assert_eq!(file.faults[0].until, Some(10));
    let live = |line: &str| LiveCommand::parse(&line.split(' ').collect::<Vec<_>>(), &file);
    assert!(matches!(live("pause who=1 until=+10"), Ok(LiveCommand::FaultFromNow(_))));
    assert_eq!(live("partition groups=0-2|rest"), live("partition groups=0-2/rest"));
    assert_refused(live("pause who=1 until=+0"), "from 1 to");
    assert_refused(live("heal naps"), "did you mean `nap`?");
    assert_refused(live("heal 1"), "no fault has the name or number `1`");
}
