//! The names of release 0.1.0. Nothing in this workspace uses them.

#[deprecated = "renamed to `StoreConfig`"]
pub type Tenant = crate::store::StoreConfig;
