//! The scenarios that show the planted bugs. `tests/planted/run.py` plays them with each bug.

use crate::harness::Sandbox;
use std::fs;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/planted");
const PAGE: &str = include_str!("../docs/planted-bugs.md");

#[test]
fn each_is_in_the_manual_and_its_scenario_does_not_fail_without_it() {
    let paths = fs::read_dir(FOLDER).unwrap().map(|entry| entry.unwrap().path());
    let patches: Vec<_> = paths.filter(|it| it.extension() == Some("patch".as_ref())).collect();
    assert!(patches.len() >= 12);
    for patch in patches {
        let name = patch.file_stem().unwrap().to_str().unwrap();
        assert!(PAGE.contains(&format!("| `{name}` |")), "{name} is not in the manual's table");
        let sandbox = Sandbox::new();
        sandbox.write("bug.toml", fs::read(patch.with_extension("toml")).unwrap());
        sandbox.conductor("sim bug.toml --set host.crypto=ideal --dir run");
        let report = sandbox.report("run");
        assert_ne!(report["verdict"], "fail", "{name}: {}", report["reasons"]);
    }
}
