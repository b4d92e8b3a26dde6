use std::path::Path;

use qscale_scenario::{Defaults, Overrides, Scenario, limits};

use crate::{assert_refused, parse, parse_with};

#[test]
fn an_error_shows_file_line_and_remedy() {
    let wanted = "\
unknown key `kapa` under [protocol]
 --> test.toml:4:1
  |
4 | kapa = 7
  | ^^^^
  |
  = help: did you mean `kappa`?";
    assert_eq!(parse("n = 4\n\n[protocol]\nkapa = 7\n").unwrap_err().to_string(), wanted);
}

#[test]
fn mistakes_name_their_cause_or_remedy() {
    for (text, wanted) in [
        ("q = 3", "`q` belongs under [protocol]"),
        ("kapa = 3", "`kappa` belongs under [protocol]"),
        ("[protocol]\nepochs = 3", "`epochs` belongs at the top of the file"),
        ("[[change]]\nfrom = 3", "write [[protocol.change]]"),
        ("[fault]\nkind = 'pause'", "write [[fault]], with double brackets"),
        ("[[host]]", "write [host], with single brackets"),
        ("[[faults]]", "did you mean `fault`?"),
        ("n = 4\nn = 5", "test.toml:2:1"),
        ("n = '4'", "remove the quotes"),
        ("n = 0", "from 1 to 100000"),
        ("n = 100001", "from 1 to 100000"),
        ("n = 4.5", "a whole number"),
        ("seed = -1", "from 0 to 9223372036854775807"),
        ("format = 2\nnovelty = 1", "use a newer conductor"),
        ("protocol.p_vote = nan", "a share from 0 to 1"),
        ("protocol.kappa = 258", "from 2 to 32"),
        ("protocol.q = 101", "raise `n`, which is 100"),
        ("protocol = {committee = 10, q = 11}", "raise `committee`"),
        ("protocol = {committee = 10, p_vote = 0.5}", "every member of a committee votes"),
        ("protocol.model = 'synchronous'", "did you mean `synchrony`?"),
        ("protocol.max_block = '9MiB'", "from 1KiB to 8MiB"),
        ("protocol.change = [{from = 5}, {from = 5}]", "list the changes in order"),
        ("host.round = 100", "write it with a unit"),
        ("host.round = 100ms", "with quotes around words and units"),
        ("host.round = '18446744073709551615s 1000ms'", "a duration from 1ms to 1h"),
        ("host.clock = “wall”", "curly quotes"),
        ("n =\u{a0}4", "U+00A0"),
        ("host.share = 1", "true or false"),
        ("load.size = 1048573", "from 16B to 1048572B"),
        ("load = {size = '1MB', per_epoch = 100}", "`per_epoch` to 67"),
        ("byzantine = [{who = 'leader', does = 'silent'}]", "give ids, a percentage"),
        ("byzantine = [{who = 1, does = 'twin', from = 2}]", "twins run from the first epoch"),
        ("byzantine = [{who = 1, does = 'silent', rate = 2}]", "`silent` takes no `rate`"),
        ("byzantine = [{who = 1, does = 'flood', rate = 201}]", "from 1 to 200"),
        ("byzantine = [{who = '0-5', does = 'forge'}, {who = 5}]", "5 is already Byzantine"),
        ("byzantine = [{who = 'all', does = 'forge'}, {who = 5}]", "101 Byzantine replicas"),
    ] {
        assert_refused(parse(text), wanted);
    }
}

#[test]
fn mistakes_in_faults_name_their_cause_or_remedy() {
    for (keys, wanted) in [
        ("", "`kind` is missing"),
        ("kind = 'crash'", "as in who = \"leader\""),
        ("kind = 'crash', who = 100", "ids run from 0 to 99"),
        ("kind = 'crash', who = '9-3'", "write 3-9"),
        ("kind = 'crash', who = '101%'", "from 0% to 100%"),
        ("kind = 'crash', who = 'leeder'", "did you mean `leader`?"),
        ("kind = 'crash', who = 'rest'", "only in `groups`"),
        ("kind = 'crash', who = 1, from = 5, until = 5", "later than `from`"),
        ("kind = 'skew', who = 1, by = '3ms'", "needs the wall clock"),
        ("kind = 'drop', rate = 10", "0.1 or \"10%\""),
        ("kind = 'drop', rate = 0.1, phase = 'vote'", "`drop` takes no `phase`"),
        ("kind = 'delay', by = '2s..1s'", "shorter duration first"),
        ("kind = 'bandwidth', limit = '10 bauds'", "give bytes"),
        ("kind = 'partition', groups = ['0-9']", "at least two"),
        ("kind = 'partition', groups = ['0-50', '60', '3,70']", "replica 3 is in two groups"),
        ("kind = 'partition', groups = ['rest', 'rest']", "`rest` is in two groups"),
        ("kind = 'partition', groups = ['1', 'all']", "write `rest`"),
        ("kind = 'zones', groups = [1, 2], latency = [['1s', '1s'], ['1s']]", "2 rows of 2"),
    ] {
        assert_refused(parse(format!("fault = [{{{keys}}}]")), wanted);
    }
}

#[test]
fn only_a_close_name_is_suggested() {
    for key in ["id", "f", "nodes", "replicas", "title"] {
        assert_refused(parse(format!("{key} = 1")), "help: use one of: format, n, seed");
    }
    for (key, name) in [("N", "n"), ("sed", "seed"), ("epoch", "epochs"), ("gts", "gst")] {
        assert_refused(parse(format!("{key} = 1")), &format!("did you mean `{name}`?"));
    }
}

#[test]
fn a_well_spelt_value_is_told_only_its_range() {
    for (setting, ending) in [
        ("host.round=2h", "from 1ms to 1h, not `2h`"),
        ("protocol.max_block=9MiB", "from 1KiB to 8MiB, not `9MiB`"),
        ("load.size=8", "from 16B to 1048572B, not `8`"),
        ("load.size=2MiB", "`protocol.max_block`, which is 1MiB"),
        ("load.size=big", "such as kB, KiB, MB or MiB"),
    ] {
        let message = parse_with("", &[setting]).unwrap_err().to_string();
        assert!(message.ends_with(ending), "{message}");
    }
}

#[test]
fn arguments_are_named() {
    for (setting, wanted) in [
        ("host.rund=5ms", "did you mean `round`?"),
        ("q=3", "did you mean `protocol.q`?"),
        ("host.round", "section.key=value"),
        ("fault.3.until=9", "count from 0"),
        ("fault.until=9", "as in fault.0.kind"),
        ("n=many", "a whole number"),
    ] {
        assert_refused(parse_with("n = 4", &[setting]), &format!("--set {setting}: "));
        assert_refused(parse_with("n = 4", &[setting]), wanted);
    }
    let overrides = Overrides { seed: Some(u64::MAX), ..Overrides::default() };
    assert_refused(Scenario::load(None, &overrides, Defaults::default()), "--seed 1844");
}

#[test]
fn limits_are_enforced() {
    let dotted = "a.".repeat(70) + "a = {";
    let groups: Vec<_> = (0..=limits::MAX_GROUPS).collect();
    for (text, wanted) in [
        ("#".repeat(limits::MAX_FILE_BYTES + 1), "at most 4 MiB"),
        (format!("n = {}", "[".repeat(100_000)), "nests at most"),
        (dotted.repeat(70) + &"}".repeat(70), "nests at most"),
        (dotted.repeat(8) + &"}".repeat(8), "nests at most"),
        ("a.".repeat(100_000) + "a = 1", "nests at most"),
        ("[[fault]]\n".repeat(limits::MAX_FAULTS + 1), "at most 20000 [[fault]]"),
        ("[[byzantine]]\n".repeat(limits::MAX_BYZANTINE + 1), "at most 256"),
        ("[[protocol.change]]\n".repeat(limits::MAX_CHANGES + 1), "at most 256"),
        (format!("fault = [{{kind = 'partition', groups = {groups:?}}}]"), "at most 64"),
        (
            format!("fault = [{{kind = 'pause', who = '{}1'}}]", "1,".repeat(100_000)),
            "100000 parts",
        ),
    ] {
        assert!(parse(&text).unwrap_err().to_string().len() < 1000, "a long message: {wanted}");
        assert_refused(parse(text), wanted);
    }
}

#[test]
fn unreadable_and_endless_files_are_refused() {
    let load = |path: &Path| Scenario::load(Some(path), &Overrides::default(), Defaults::default());
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("mine.toml");
    assert_refused(load(&file), "mine.toml: cannot read");
    assert_refused(load(folder.path()), "cannot read");
    assert_refused(load(Path::new("/dev/zero")), "at most 4 MiB");
    std::fs::write(&file, "n = 9").unwrap();
    assert_eq!(load(&file).unwrap().n, 9);
}

#[test]
fn control_characters_stay_off_the_terminal() {
    for text in ["n = 4 # \x1b[2J", "\"\\u001b[2J\" = 1", "host.clock = '\u{9b}2J\u{202e}'"] {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.contains("2J") && !message.contains(['\x1b', '\u{9b}', '\u{202e}']));
    }
}
