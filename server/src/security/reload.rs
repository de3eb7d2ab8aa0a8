//! A value built from files, and built again when they change.
//!
//! The files are polled: Kubernetes swaps a directory link to update a Secret, and other tools
//! rename or overwrite, so only the contents tell reliably.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, PoisonError, RwLock, Weak},
    time::Duration,
};

use anyhow::Result;
use tokio::{task::spawn_blocking, time::sleep};
use tracing::{info, warn};

use crate::settings::text;

const POLL_EVERY: Duration = Duration::from_millis(if cfg!(test) { 10 } else { 500 });

/// A file's path and its text.
#[derive(Clone, PartialEq, Eq)]
pub struct File {
    pub path: PathBuf,
    pub text: String,
}

impl File {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), text: text::read(path)? })
    }
}

pub struct Reloading<T>(Arc<RwLock<Arc<T>>>);

impl<T> Clone for Reloading<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Reloading<T> {
    /// `build` gets the files in the order of `paths`. Only its first failure is fatal.
    pub fn load(
        paths: Vec<PathBuf>,
        build: impl Fn(&[File]) -> Result<T> + Send + 'static,
    ) -> Result<Self> {
        let files = read(&paths)?;
        let value = Arc::new(RwLock::new(Arc::new(build(&files)?)));
        tokio::spawn(follow(Arc::downgrade(&value), paths, files, build));
        Ok(Self(value))
    }

    pub fn current(&self) -> Arc<T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn read(paths: &[PathBuf]) -> Result<Vec<File>> {
    paths.iter().map(|path| File::read(path)).collect()
}

/// Ends when nobody holds the value.
async fn follow<T>(
    value: Weak<RwLock<Arc<T>>>,
    paths: Vec<PathBuf>,
    files: Vec<File>,
    build: impl Fn(&[File]) -> Result<T>,
) {
    let mut judged = Ok(files);
    let mut previous = judged.clone();
    loop {
        sleep(POLL_EVERY).await;
        let to_read = paths.clone();
        let seen = spawn_blocking(move || read(&to_read).map_err(|why| format!("{why:#}"))).await;
        let (Ok(seen), Some(value)) = (seen, value.upgrade()) else { return };
        // Two equal readings, because half of a token file would lock out the other half.
        if seen == previous && seen != judged {
            match seen.clone().and_then(|files| build(&files).map_err(|why| format!("{why:#}"))) {
                Ok(new) => {
                    *value.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(new);
                    info!(file = %paths[0].display(), "reloaded credentials");
                }
                Err(why) => warn!("keeping the previous credentials: {why}"),
            }
            judged = seen.clone();
        }
        previous = seen;
    }
}
