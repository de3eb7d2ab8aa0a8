//! Every RPC, and the access that it needs. One that is not listed here cannot be called.

use crate::security::Access;

pub struct Method {
    /// As in `outis.v1.ObjectService/Add`.
    pub name: &'static str,
    pub access: Access,
}

pub const METHODS: [Method; 13] = [
    Method { name: "outis.v1.ObjectService/Add", access: Access::Write },
    Method { name: "outis.v1.ObjectService/Get", access: Access::Read },
    Method { name: "outis.v1.ObjectService/Write", access: Access::Write },
    Method { name: "outis.v1.ObjectService/Read", access: Access::Read },
    Method { name: "outis.v1.ObjectService/Propose", access: Access::Write },
    Method { name: "outis.v1.ObjectService/Contains", access: Access::Read },
    Method { name: "outis.v1.ObjectService/Peek", access: Access::Read },
    Method { name: "outis.v1.ObjectService/List", access: Access::Read },
    Method { name: "outis.v1.ObjectService/Watch", access: Access::Read },
    Method { name: STATUS, access: Access::Read },
    Method { name: "outis.v1.ClusterService/Backup", access: Access::Admin },
    Method { name: "outis.v1.ClusterService/Restore", access: Access::Admin },
    Method { name: "outis.v1.ClusterService/Recover", access: Access::Admin },
];

pub const STATUS: &str = "outis.v1.ClusterService/Status";

/// The index in [`METHODS`] of a request's path.
pub fn find(path: &str) -> Option<usize> {
    let name = path.strip_prefix('/')?;
    METHODS.iter().position(|method| method.name == name)
}

impl Method {
    pub fn is_of(&self, service: &str) -> bool {
        self.name.starts_with(service)
    }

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
    }
}
