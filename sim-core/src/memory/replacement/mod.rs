//! The built-in replacement policies, apart from LRU, which [`super::TagArray`] does by itself.

mod drrip;
mod random;
mod rrip;
mod ship;
mod srrip;
#[cfg(test)]
mod tests;

use crate::component::Registry;

pub fn register_policies(registry: Registry) -> Registry {
    registry
        .with_replacement::<random::Random>()
        .with_replacement::<srrip::Srrip>()
        .with_replacement::<drrip::Drrip>()
        .with_replacement::<ship::Ship>()
}
