//! Which traces are kept: `OTEL_TRACES_SAMPLER` and its argument.
//!
//! The SDK samples as it builds a span. Deciding here first spares an unsampled call all of that.

use anyhow::{Context, bail};

/// The specification's default keeps every trace: several spans for each of thousands of calls.
const DEFAULT_RATIO: f64 = 0.001;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sampler {
    follows_parent: bool,
    ratio: f64,
}

impl Sampler {
    pub fn parse(name: Option<&str>, argument: Option<&str>) -> anyhow::Result<Self> {
        let ratio = |default| match argument {
            None => Ok(default),
            Some(text) => {
                text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio)).with_context(|| {
                    format!("OTEL_TRACES_SAMPLER_ARG is {text:?}, not a number from 0 to 1")
                })
            }
        };
        let Some(name) = name else {
            return Ok(Self { follows_parent: true, ratio: ratio(DEFAULT_RATIO)? });
        };
        let root = name.strip_prefix("parentbased_");
        let ratio = match root.unwrap_or(name) {
            "always_on" => 1.0,
            "always_off" => 0.0,
            "traceidratio" => ratio(1.0)?,
            _ => bail!(
                "OTEL_TRACES_SAMPLER is {name:?}: expected always_on, always_off or \
                 traceidratio, each with or without the prefix parentbased_"
            ),
        };
        Ok(Self { follows_parent: root.is_some(), ratio })
    }

    /// The choice for a trace that begins here, from its id's low half as in the SDK.
    pub fn keeps(self, trace_id_low: u64) -> bool {
        self.ratio >= 1.0 || (trace_id_low >> 1) < (self.ratio * (1u64 << 63) as f64) as u64
    }

    /// The choice for a trace that a caller began.
    pub fn keeps_child(self, trace_id_low: u64, parent_sampled: bool) -> bool {
        if self.follows_parent { parent_sampled } else { self.keeps(trace_id_low) }
    }

    /// Whether rare events, which no ratio would ever catch, get spans.
    pub fn keeps_rare(self) -> bool {
        self.ratio > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_follows_the_caller_and_keeps_one_other_trace_in_a_thousand() {
        let sampler = Sampler::parse(None, None).unwrap();
        assert!(sampler.keeps_child(u64::MAX, true) && !sampler.keeps_child(0, false));
        assert!(sampler.keeps(u64::MAX / 1001) && !sampler.keeps(u64::MAX / 999));
    }

    #[test]
    fn a_sampler_without_the_prefix_ignores_the_caller() {
        assert!(!Sampler::parse(Some("always_off"), None).unwrap().keeps_child(0, true));
        assert!(Sampler::parse(Some("always_on"), None).unwrap().keeps_child(u64::MAX, false));
    }

    #[test]
    fn unknown_samplers_and_bad_ratios_are_refused() {
        assert!(Sampler::parse(Some("xray"), None).is_err());
        for ratio in ["2", "-1", "NaN", "half"] {
            assert!(Sampler::parse(Some("traceidratio"), Some(ratio)).is_err(), "{ratio}");
        }
    }
}
