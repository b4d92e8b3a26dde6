//! Where replicas keep their files within a run folder.

use qscale_protocol::NodeId;
use std::path::PathBuf;

#[derive(Clone, Debug)]
pub struct Layout {
    pub root: PathBuf,
    /// Whether all nodes store their blocks in one place.
    pub share: bool,
}

impl Layout {
    /// Chain data, and nothing else.
    pub fn chain(&self) -> PathBuf {
        self.root.join("chain")
    }

    /// All the chain data that is one node's own. A wipe deletes it.
    pub fn node(&self, node: NodeId) -> PathBuf {
        self.chain().join(node.to_string())
    }

    pub fn log(&self, node: NodeId) -> PathBuf {
        self.node(node).join("log")
    }

    /// Proposals and certificates, each in a file named by its SHA-256.
    pub fn objects(&self, node: NodeId) -> PathBuf {
        if self.share { self.chain() } else { self.node(node) }.join("objects")
    }

    /// The state that a node's log leads to, up to some entry.
    pub fn checkpoint(&self, node: NodeId) -> PathBuf {
        self.node(node).join("checkpoint")
    }

    /// Tables of old blocks by height, and of their transactions. The log can make them again.
    pub fn index(&self, node: NodeId) -> PathBuf {
        if self.share { self.chain() } else { self.node(node) }.join("index")
    }

    /// Tables of the transactions that a node must propose again if their block is abandoned.
    pub fn duties(&self, node: NodeId) -> PathBuf {
        self.node(node).join("duties")
    }

    /// Files that mean nothing once the processes have ended.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("tmp")
    }

    pub fn key_table(&self) -> PathBuf {
        self.scratch().join("keys")
    }

    /// Multiples of the keys, which make a batch of signatures cheaper to verify.
    pub fn prepared_keys(&self) -> PathBuf {
        self.scratch().join("prepared-keys")
    }

    pub fn verification_table(&self) -> PathBuf {
        self.scratch().join("verified")
    }

    /// With `fsync`, the size of a node's log at its last flush, as eight little-endian bytes.
    pub(crate) fn flush_mark(&self, node: NodeId) -> PathBuf {
        self.scratch().join(format!("flushed-{node}"))
    }

    pub fn journals(&self) -> PathBuf {
        self.root.join("logs")
    }

    /// What a node has to say, as text.
    pub fn journal(&self, node: NodeId) -> PathBuf {
        self.journals().join(format!("{node}.log"))
    }
}
