//! Every RPC, and the access that it needs. One that is not listed here cannot be called.

use crate::security::Access;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rpc {
    Add,
    Get,
    Write,
    Read,
    Propose,
    Contains,
    Peek,
    List,
    Watch,
    Status,
    Backup,
    Restore,
    Recover,
}

pub struct Method {
    pub rpc: Rpc,
    /// As in `outis.v1.ObjectService/Add`.
    pub name: &'static str,
    pub access: Access,
}

pub const METHODS: [Method; 13] = [
    method(Rpc::Add, "outis.v1.ObjectService/Add", Access::Write),
    method(Rpc::Get, "outis.v1.ObjectService/Get", Access::Read),
    method(Rpc::Write, "outis.v1.ObjectService/Write", Access::Write),
    method(Rpc::Read, "outis.v1.ObjectService/Read", Access::Read),
    method(Rpc::Propose, "outis.v1.ObjectService/Propose", Access::Write),
    method(Rpc::Contains, "outis.v1.ObjectService/Contains", Access::Read),
    method(Rpc::Peek, "outis.v1.ObjectService/Peek", Access::Read),
    method(Rpc::List, "outis.v1.ObjectService/List", Access::Read),
    method(Rpc::Watch, "outis.v1.ObjectService/Watch", Access::Read),
    method(Rpc::Status, "outis.v1.ClusterService/Status", Access::Read),
    method(Rpc::Backup, "outis.v1.ClusterService/Backup", Access::Admin),
    method(Rpc::Restore, "outis.v1.ClusterService/Restore", Access::Admin),
    method(Rpc::Recover, "outis.v1.ClusterService/Recover", Access::Admin),
];

const fn method(rpc: Rpc, name: &'static str, access: Access) -> Method {
    Method { rpc, name, access }
}

/// The index in [`METHODS`] of a request's path.
pub fn find(path: &str) -> Option<usize> {
    let name = path.strip_prefix('/')?;
    METHODS.iter().position(|method| method.name == name)
}

impl Method {
    /// As in `Add`.
    pub fn short_name(&self) -> &'static str {
        self.name.rsplit_once('/').map_or(self.name, |(_, short)| short)
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn the_list_is_that_of_the_proto_files() {
        let files = prost_types::FileDescriptorSet::decode(outis_proto::DESCRIPTORS).unwrap().file;
        let mut declared = Vec::new();
        for service in files.iter().flat_map(|file| &file.service) {
            let path = |method: &str| format!("/outis.v1.{}/{method}", service.name());
            declared.extend(service.method.iter().map(|method| find(&path(method.name()))));
        }
        assert_eq!(declared, Vec::from_iter((0..METHODS.len()).map(Some)));
        assert!(METHODS.iter().all(|method| format!("{:?}", method.rpc) == method.short_name()));
    }
}
