//! A value from an argument, a file or standard input.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, IsTerminal, Read},
    path::{Path, PathBuf},
};

use clap::Args;
use outis_client::Value;
use outis_rounds::VALUE_BYTES_MAX;

use super::failure::{Exit, Failure};

#[derive(Args)]
pub struct ValueArgs {
    /// The value; if left out, --file or standard input, byte for byte
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    /// Take the value from a file, or from standard input for -
    #[arg(long, short, conflicts_with = "value")]
    file: Option<PathBuf>,
    /// Send the value as bytes even if it is valid UTF-8
    #[arg(long)]
    data: bool,
}

impl ValueArgs {
    pub fn read(self) -> Result<Value, Failure> {
        let bytes = match (self.value, self.file) {
            (Some(value), _) => value.into_encoded_bytes(),
            (None, Some(path)) => read_value(&path)?,
            (None, None) if io::stdin().is_terminal() => return Err(missing()),
            // `outis propose name $UNSET` in a script must not decide the empty value for ever.
            (None, None) => Some(read_value(Path::new("-"))?)
                .filter(|bytes| !bytes.is_empty())
                .ok_or_else(missing)?,
        };
        if self.data {
            return Ok(bytes.into());
        }
        Ok(String::from_utf8(bytes).map_or_else(|error| error.into_bytes().into(), Value::from))
    }
}

fn missing() -> Failure {
    Failure::new(Exit::BadInput, "the value is missing")
        .hint("give it as an argument ('' is the empty value), with --file, or through a pipe")
}

fn read_value(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    open(path)
        .and_then(|source| source.take(VALUE_BYTES_MAX as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Failure::new(Exit::BadInput, format!("cannot read {path:?}: {error}")))?;
    if bytes.len() > VALUE_BYTES_MAX {
        return Err(Failure::new(
            Exit::BadInput,
            "a value is at most 1 MiB, and this one is larger",
        ));
    }
    Ok(bytes)
}

/// Opens a file, or standard input for `-`.
pub fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    if path == Path::new("-") { Ok(Box::new(io::stdin())) } else { Ok(Box::new(File::open(path)?)) }
}
