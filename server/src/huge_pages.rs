//! Transparent huge pages, only for a replica that holds much.
//!
//! The allocator asks for them. They spare a large store many page faults and misses of the TLB,
//! but would nearly double the memory of an idle replica.

use std::{fs, thread, time::Duration};

use rustix::{
    param::page_size,
    thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled},
};

const HEAP_BYTES_MIN: usize = 32 << 20;
const LOOK_EVERY: Duration = Duration::from_millis(250);

/// Turns them off until the process has grown. If they are off already, they stay so.
pub fn hold_back() {
    if transparent_huge_pages_are_disabled() != Ok(false) {
        return;
    }
    let _ = disable_transparent_huge_pages(true);
    // A thread, since a store also grows while the data directory is replayed.
    let _ = thread::Builder::new().name("outis-pages".into()).spawn(|| {
        while let Some(bytes) = heap_bytes() {
            if bytes >= HEAP_BYTES_MIN {
                let _ = disable_transparent_huge_pages(false);
                return;
            }
            thread::sleep(LOOK_EVERY);
        }
    });
}

/// What is resident and not backed by a file.
fn heap_bytes() -> Option<usize> {
    let statm = fs::read_to_string("/proc/self/statm").ok()?;
    let mut pages = statm.split(' ').skip(1).map(|field| field.parse::<usize>().ok());
    let (resident, shared) = (pages.next()??, pages.next()??);
    Some(resident.saturating_sub(shared) * page_size())
}
