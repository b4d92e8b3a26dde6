//! Whether another copy of the program can work with this one.

use qscale_scenario::Catalog;

/// This version and then all that a catalog holds, a line each.
pub fn describe(catalog: &Catalog) -> String {
    let mut lines = vec![concat!("version ", env!("CARGO_PKG_VERSION")).to_owned()];
    lines.push(match catalog.app().name() {
        Some(name) => format!("the application {name}"),
        None => "no application".into(),
    });
    lines.extend(catalog.behaviour_names().iter().map(|name| format!("the behaviour {name}")));
    lines.extend(catalog.fault_kinds().iter().map(|kind| format!("the fault {kind}")));
    lines.join("\n")
}
