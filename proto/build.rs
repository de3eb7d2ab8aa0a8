//! Generates the code with protox, so that building needs no protoc.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const PUBLIC: [&str; 2] = ["outis/v1/objects.proto", "outis/v1/cluster.proto"];
const MESH: &str = "outis/mesh/v1/mesh.proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=outis");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let public = protox::compile(PUBLIC, ["."])?;
    fs::write(out.join("descriptors.bin"), public.encode_to_vec())?;
    for files in [public, protox::compile([MESH], ["."])?] {
        tonic_prost_build::configure().bytes(".").compile_fds(files)?;
    }
    Ok(())
}
