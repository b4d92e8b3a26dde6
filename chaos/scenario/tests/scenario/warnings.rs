use crate::parse;
use qscale_scenario::Script;

#[test]
fn each_doubt_is_raised_only_past_its_edge() {
    let wiped = "byzantine = [{who = '0-29', does = 'silent'}]\n\
                 fault = [{kind = 'crash', wipe = true, who = '20-@'}]";
    let split = "fault = [{kind = 'partition', groups = ['0-49', '@', 'rest']}]";
    let skew = "host.clock = 'wall'\nfault = [{kind = 'skew', who = 1, by = '@'}]";
    let wiped_leader = "byzantine = [{who = '0-@', does = 'silent'}]\n\
                        fault = [{kind = 'crash', wipe = true, who = 'leader'}]";
    for (template, fine, doubtful, wanted) in [
        (wiped, "32", "33", "34 of 100 replicas are Byzantine or wiped"),
        (wiped_leader, "31", "32", "34 of 100 replicas are Byzantine or wiped"),
        ("byzantine = [{who = '@%', does = 'silent'}]", "33", "34", "tolerates 33"),
        ("fault = [{kind = 'pause', who = 1, from = @}]", "100", "101", "after the last epoch"),
        ("gst = 9\nfault = [{kind = 'drop', rate = 1, until = @}]", "9", "10", "ends at `gst`"),
        ("fault = [{kind = 'delay', by = '@ms'}]", "100", "99", "shorter than a round"),
        ("fault = [{kind = 'pause', who = '@'}]", "leader", "twins", "there are none"),
        ("fault = [{kind = 'pause', who = '@'}]", "leader", "byzantine", "no replica is"),
        (split, "50-98", "50-99", "leaves nobody for `rest`"),
        (split, "49%", "50%", "leaves nobody for `rest`"),
        (skew, "-1h", "2s", "idle for that long after it ends"),
        ("protocol.p_vote = @", "0.5", "0.48", "expects 48.0 votes and needs 49"),
        ("load.per_epoch = @", "4128", "4129", "a block holds 4128"),
        ("epochs = @", "6", "5", "at least 6 epochs"),
        ("expect.min_height = @", "95", "96", "at least 101 epochs"),
        ("gst = @", "100", "101", "ends before `gst`"),
    ] {
        let warnings = |value| parse(template.replace('@', value)).unwrap().warnings();
        assert_eq!(warnings(fine), [""; 0]);
        let raised = warnings(doubtful);
        assert!(raised.len() == 1 && raised[0].contains(wanted), "{wanted}: {raised:?}");
    }
}

#[test]
fn many_faults_share_one_line() {
    let text = "[[fault]]\nkind = 'pause'\nwho = 1\nfrom = 200\n".repeat(50);
    let wanted = "fault.0, `pause 1`, starts after the last epoch (and 49 more like it)";
    assert_eq!(parse(text).unwrap().warnings(), [wanted]);
}

#[test]
fn a_power_cut_without_fsync_draws_a_warning() {
    let [flushed, unflushed] = [true, false].map(|fsync| {
        let text = format!("host.fsync = {fsync}\nfault = [{{kind = 'power-cut', who = 1}}]");
        let script = Script::parse("", text.as_bytes(), &Default::default(), Default::default());
        script.unwrap().warnings()
    });
    assert!(flushed.is_empty() && unflushed.len() == 1 && unflushed[0].contains("whole log"));
}
