//! A small sorted set of facts, as a message holds them.

use std::{cmp::Ordering, ops::Deref};

use serde::{Deserialize, Serialize};

use crate::Fact;

/// Facts in key order, with only the greatest of each key. Its operations are linear merges.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Fact>")]
pub(crate) struct Facts(Vec<Fact>);

impl Facts {
    /// The union. For a register, the higher version.
    pub fn extend(&mut self, facts: impl IntoIterator<Item = Fact>) {
        let before = self.0.len();
        self.0.extend(facts);
        if self.0.len() > before {
            // This sort finds the runs that are sorted already, and only merges them.
            self.0.sort();
            self.0.dedup_by(|higher, kept| {
                let same = higher.key() == kept.key();
                if same {
                    std::mem::swap(higher, kept);
                }
                same
            });
        }
    }

    /// The intersection. For a register, the lower version: the higher stands for it too.
    pub fn keep_common(&mut self, other: &Self) {
        let mut finder = other.finder();
        self.0.retain_mut(|fact| {
            let theirs = finder(fact);
            if let Some(lower) = theirs.filter(|&theirs| theirs < fact) {
                *fact = lower.clone();
            }
            theirs.is_some()
        });
    }

    pub fn retain(&mut self, keep: impl FnMut(&Fact) -> bool) {
        self.0.retain(keep);
    }

    /// Tells whether a fact is beyond this set. Ask in key order.
    pub fn lacks(&self) -> impl FnMut(&Fact) -> bool {
        let mut finder = self.finder();
        move |fact| finder(fact).is_none_or(|ours| ours < fact)
    }

    /// The facts from a key on.
    pub fn starting_at(&self, key: &[u8]) -> &[Fact] {
        &self.0[self.0.partition_point(|fact| fact.key() < key)..]
    }

    /// The first fact whose key begins so.
    pub fn find(&self, prefix: &[u8]) -> Option<&Fact> {
        self.starting_at(prefix).first().filter(|fact| fact.key().starts_with(prefix))
    }

    pub fn cost(&self) -> u64 {
        self.0.iter().map(Fact::cost).sum()
    }

    /// Finds the fact with the same key, going forward only.
    fn finder<'a>(&'a self) -> impl FnMut(&Fact) -> Option<&'a Fact> {
        let mut rest = self.0.as_slice();
        move |fact| loop {
            let (first, later) = rest.split_first()?;
            match first.key().cmp(fact.key()) {
                Ordering::Less => rest = later,
                Ordering::Equal => return Some(first),
                Ordering::Greater => return None,
            }
        }
    }
}

impl Deref for Facts {
    type Target = [Fact];

    fn deref(&self) -> &[Fact] {
        &self.0
    }
}

impl IntoIterator for Facts {
    type Item = Fact;
    type IntoIter = std::vec::IntoIter<Fact>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl TryFrom<Vec<Fact>> for Facts {
    type Error = &'static str;

    fn try_from(facts: Vec<Fact>) -> Result<Self, Self::Error> {
        facts.is_sorted_by(|a, b| a.key() < b.key()).then_some(Self(facts)).ok_or("out of order")
    }
}
