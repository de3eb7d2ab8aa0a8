//! Bearer tokens, and what each may do.

use std::collections::HashSet;

use anyhow::{Context, Result};
use tonic::{Status, metadata::MetadataMap};

use super::{reload::Reloading, secrets};
use crate::settings::Credentials;

const TOKENS_PER_FILE_MAX: usize = 1024;

/// Each grants all that the ones before it do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Read,
    Write,
    Admin,
}

/// The token files, strongest first. Tokens are compared by digest, so that the time a comparison
/// takes tells nothing about how much of a guess was right.
pub struct Tokens(Vec<(Access, Reloading<HashSet<blake3::Hash>>)>);

impl Tokens {
    pub fn load(files: &Credentials) -> Result<Self> {
        let mut tokens = Vec::new();
        for (access, path) in [
            (Access::Admin, &files.admin_tokens),
            (Access::Write, &files.write_tokens),
            (Access::Read, &files.read_tokens),
        ] {
            let Some(path) = path else { continue };
            let digests = Reloading::load(vec![path.clone()], |files| {
                let tokens = secrets::parse(&files[0], TOKENS_PER_FILE_MAX)?;
                Ok(tokens.iter().map(|token| blake3::hash(token.as_bytes())).collect())
            });
            tokens.push((access, digests.with_context(|| format!("{} tokens", access.name()))?));
        }
        Ok(Self(tokens))
    }

    pub fn authorize(&self, metadata: &MetadataMap, needed: Access) -> Result<(), Status> {
        if self.0.is_empty() {
            return Ok(());
        }
        let digest = blake3::hash(bearer(metadata)?.as_bytes());
        match self.0.iter().find(|(_, digests)| digests.current().contains(&digest)) {
            Some((granted, _)) if *granted >= needed => Ok(()),
            Some((granted, _)) => Err(Status::permission_denied(format!(
                "the token is {}, and this call needs one that is {}",
                granted.name(),
                needed.name(),
            ))),
            None => Err(Status::unauthenticated("the token is not one that this replica accepts")),
        }
    }
}

impl Access {
    fn name(self) -> &'static str {
        match self {
            Self::Read => "read-only",
            Self::Write => "read-write",
            Self::Admin => "admin",
        }
    }
}

fn bearer(metadata: &MetadataMap) -> Result<&str, Status> {
    let header = metadata.get("authorization").ok_or_else(|| {
        Status::unauthenticated("no token: send the header `authorization: Bearer TOKEN`")
    })?;
    match header.to_str().ok().and_then(|header| header.split_once(' ')) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim()),
        _ => Err(Status::unauthenticated("the authorization header must be `Bearer TOKEN`")),
    }
}
