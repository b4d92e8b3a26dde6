use qscale_scenario::{Command, Error, limits};

use crate::{EVERYTHING, assert_refused, parse};

fn command(line: &str) -> Result<Command, Error> {
    Command::parse(&line.split_whitespace().collect::<Vec<_>>(), &parse(EVERYTHING).unwrap())
}

#[test]
fn commands_mean_what_files_do() {
    let file = parse(EVERYTHING).unwrap();
    for (line, index) in [
        ("fault partition groups=0-249,twins/rest hold=true one_way=true until=30", 0),
        ("delay by=50ms..900ms", 1),
        ("drop who=leader to=next-leader rate=0.1", 2),
        ("bandwidth who=7 limit=100kB/s", 5),
        ("zones groups=12.5%/rest latency=0ms,80ms/90ms,5ms", 6),
        ("fault crash who=20-29 wipe=true phase=vote until=50", 7),
        ("skew who=30 by=-30ms", 9),
    ] {
        let mut wanted = file.faults[index].clone();
        wanted.from = 1;
        assert_eq!(command(line), Ok(Command::Fault(wanted)));
    }
    let mut flood = file.byzantine[0].clone();
    flood.from = 1;
    assert_eq!(command("byzantine who=10% does=flood rate=50"), Ok(Command::Byzantine(flood)));
    assert_eq!(command("heal"), Ok(Command::Heal));
}

#[test]
fn mistakes_take_one_line() {
    for (line, wanted) in [
        ("fault", "use one of: partition"),
        ("partiton", "did you mean `partition`?"),
        ("silent who=3", "does=silent"),
        ("heal now", "no fault has the name or number `now`"),
        ("crash", "as in who=leader"),
        ("crash 7", "key=value"),
        ("crash woh=7", "did you mean `who`?"),
        ("crash who=500", "who=500: there is no replica 500"),
        ("crash who=1 who=2", "given twice"),
        ("crash who=1 kind=pause", "`kind` is given twice"),
        ("byzantine who=9 kind=silent", "unknown key `kind`"),
        ("byzantine who=9 does=silent until=9", "use one of: who, does, rate"),
        ("crash who=1 from=9", "begins with the next epoch"),
        ("partition groups=0-9,rest", "put / between groups"),
        ("byzantine who=9 does=twin", "twins cannot join"),
        ("byzantine who=3 does=silent", "already Byzantine"),
    ] {
        assert_refused(command(line), wanted);
        assert_eq!(command(line).unwrap_err().to_string().lines().count(), 1);
    }
}

#[test]
fn a_full_scenario_takes_no_more_faults() {
    let mut scenario = parse(EVERYTHING).unwrap();
    scenario.faults = vec![scenario.faults[1].clone(); limits::MAX_FAULTS];
    assert_refused(Command::parse(&["pause", "who=1"], &scenario), "already has 20000 faults");
}
