//! Proposition 1: a register from a weak-set.
//!
//! A write gets the set, and then adds its value with a rank above all that it saw. A read gets the
//! set and takes the value of the highest rank, the greatest of them if there are several.
//!
//! The paper's rank is the set that the writer saw, compared by size. That grows exponentially, and
//! an earlier writer may have seen more concurrent adds than a later one, who then loses. Here the
//! rank is a version. Only the highest is ever read, so [`Fact`]'s order lets it cover the others.

use crate::{Fact, Store, weak_set::WeakSet};

/// Makes `write` the register's next version. Call it after the barrier, and only once: a second
/// pick would bring the value back after later writes.
pub(crate) fn pick_version(write: &mut Fact, weak_set: &WeakSet, store: &Store) {
    let highest = weak_set.active.find(write.key()).max(store.get(write));
    write.set_version(highest.map_or(0, Fact::version).saturating_add(1));
}
