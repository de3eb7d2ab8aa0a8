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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::{Kind, Value};

    /// The highest version of each of a few registers.
    type Model = BTreeMap<String, u64>;

    fn random(rng: &mut fastrand::Rng) -> (Facts, Model) {
        let (mut facts, mut model) = (Facts::default(), Model::new());
        for _ in 0..rng.usize(..12) {
            let (name, version) = ("a".repeat(rng.usize(1..6)), rng.u64(254..259));
            let mut fact = Fact::new(Kind::Register, &name, Value { text: true, bytes: b"" });
            fact.set_version(version);
            facts.extend([fact]);
            model.entry(name).and_modify(|held| *held = version.max(*held)).or_insert(version);
        }
        (facts, model)
    }

    fn modelled(facts: &Facts) -> Vec<(String, u64)> {
        facts.iter().map(|fact| (fact.name(), fact.version())).collect()
    }

    #[test]
    fn the_merges_agree_with_a_map() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let ((a, model_a), (b, model_b)) = (random(&mut rng), random(&mut rng));
            assert_eq!(modelled(&a), Vec::from_iter(model_a.clone()));

            let mut common = a.clone();
            common.keep_common(&b);
            let lower =
                model_a.iter().filter_map(|(n, &v)| Some((n.clone(), v.min(*model_b.get(n)?))));
            assert_eq!(modelled(&common), Vec::from_iter(lower));

            let mut beyond = a;
            beyond.retain(b.lacks());
            let higher = model_a.into_iter().filter(|(name, v)| model_b.get(name) < Some(v));
            assert_eq!(modelled(&beyond), Vec::from_iter(higher));
        }
    }
}
