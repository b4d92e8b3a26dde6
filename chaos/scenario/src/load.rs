//! From a file and the command line to a scenario.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::decode::decode;
use crate::error::{Origin, Problem};
use crate::fault::{Action, Settings};
use crate::limits::{MAX_FILE_BYTES, MAX_NESTING};
use crate::tree::{Node, too_deep};
use crate::{Capacity, Catalog, Defaults, Error, Script, read};

/// What the command line says over the file. The three flags win over `set`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overrides {
    pub n: Option<u32>,
    pub seed: Option<u64>,
    pub epochs: Option<u64>,
    /// Each is `section.key=value`; a later one wins.
    pub set: Vec<String>,
}

impl Script {
    /// [`Catalog::load`] with the built-in faults and behaviours.
    pub fn load(
        path: Option<&Path>,
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Self, Error> {
        Catalog::default().load(path, overrides, defaults)
    }

    /// [`Catalog::parse`] with the built-in faults and behaviours.
    pub fn parse(
        name: &str,
        bytes: &[u8],
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Self, Error> {
        Catalog::default().parse(name, bytes, overrides, defaults)
    }
}

impl Catalog {
    /// The fault with these settings, among `n` replicas.
    pub fn make_fault(&self, kind: &str, settings: &Settings, n: u32) -> Result<Action, Error> {
        let node = settings.clone().text("kind", kind).to_node();
        read::action(&node, n, self).map_err(|problem| problem.into_line())
    }

    /// Reads the file at `path`, or starts from the defaults if there is none.
    pub fn load(
        &self,
        path: Option<&Path>,
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Script, Error> {
        let Some(path) = path else { return self.parse("", b"", overrides, defaults) };
        let name = path.to_string_lossy();
        let mut bytes = Vec::new();
        // One byte past the limit shows a file to be too large, even an endless one.
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::in_file(&name, format!("cannot read the scenario: {cause}")))?;
        self.parse(&name, &bytes, overrides, defaults)
    }

    /// Reads the bytes of a scenario file. Errors call it `name`.
    pub fn parse(
        &self,
        name: &str,
        bytes: &[u8],
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Script, Error> {
        let text = decode(bytes).map_err(|cause| Error::in_file(name, cause))?;
        let scenario = Node::from_file(&text)
            .and_then(|mut root| {
                overrides.apply(&mut root)?;
                read::scenario(&root, defaults, self)
            })
            .map_err(|problem| problem.render(name, &text))?;
        Capacity::left_by(&scenario).map_err(|cause| Error::in_file(name, cause))?;
        Ok(scenario)
    }
}

/// The setting that adds an empty `[node]` to a scenario that has none.
const NODE_SECTION: &str = "node={}";

impl Overrides {
    /// Has the scenario read as one for another team's nodes, whether or not it has `[node]`.
    pub fn for_nodes(mut self) -> Self {
        self.set.insert(0, NODE_SECTION.into());
        self
    }

    fn apply(&self, root: &mut Node) -> Result<(), Problem> {
        for setting in &self.set {
            if setting == NODE_SECTION {
                root.ensure_table("node", Origin::argument("--node"));
                continue;
            }
            let at = Origin::argument(&format!("--set {setting}"));
            let Some((path, value)) = setting.split_once('=') else {
                let remedy = "write section.key=value, as in host.round=50ms";
                return Err(at.problem("the value is missing").remedy(remedy));
            };
            let path: Vec<_> = path.split('.').map(str::trim).collect();
            if path.len() > MAX_NESTING {
                return Err(too_deep(&at));
            }
            root.set(&path, Node::from_argument(value, &at)?)?;
        }
        let flags = [("n", self.n.map(u64::from)), ("seed", self.seed), ("epochs", self.epochs)];
        for (key, value) in flags {
            if let Some(value) = value {
                let at = Origin::argument(&format!("--{key} {value}"));
                root.set(&[key], Node::from_argument(&value.to_string(), &at)?)?;
            }
        }
        Ok(())
    }
}
