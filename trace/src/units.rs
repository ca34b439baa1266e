//! Units and identities as types, so that mixing them does not compile.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::{Add, AddAssign, Sub};

macro_rules! newtype {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        #[repr(transparent)]
        pub struct $name(pub $inner);
    };
}

macro_rules! identity {
    ($(#[$doc:meta])* $name:ident) => {
        newtype!($(#[$doc])* $name(u32));

        impl $name {
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

/// Sums saturate, since a guest may ask to sleep for ever.
macro_rules! duration {
    ($(#[$doc:meta])* $name:ident) => {
        newtype!($(#[$doc])* $name(u64));

        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }
    };
}

identity!(
    /// A guest thread, numbered from 0 in order of creation.
    ThreadId
);
identity!(
    /// A simulated core.
    CoreId
);
identity!(
    /// A region, numbered from 0 in program order.
    RegionId
);
duration!(
    /// Core clock cycles.
    Cycles
);
duration!(
    /// Simulated time, in nanoseconds.
    Time
);
newtype!(
    /// An address in the guest's memory.
    GuestAddr(u64)
);
newtype!(
    /// A guest address divided by the size of a cache line.
    LineAddr(u64)
);
newtype!(
    /// A size or a capacity.
    Bytes(u64)
);
newtype!(
    /// A clock rate, in hertz.
    Frequency(u64)
);

impl GuestAddr {
    /// Recorded for an access that did not happen, such as a masked-off lane of a gather.
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn line(self) -> LineAddr {
        LineAddr(self.0 / LineAddr::SIZE.0)
    }

    #[inline]
    pub fn offset(self, bytes: u64) -> Self {
        Self(self.0.wrapping_add(bytes))
    }
}

impl LineAddr {
    pub const SIZE: Bytes = Bytes(64);
    /// The line of the highest address.
    pub const LAST: Self = Self(u64::MAX / Self::SIZE.0);

    /// The address of its first byte.
    #[inline]
    pub fn start(self) -> GuestAddr {
        GuestAddr(self.0.wrapping_mul(Self::SIZE.0))
    }
}

impl Bytes {
    pub const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    pub const fn lines(self) -> u64 {
        self.0 / LineAddr::SIZE.0
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
        match units.iter().find(|(shift, _)| self.0 > 0 && self.0.trailing_zeros() >= *shift) {
            Some((shift, unit)) => write!(f, "{}{unit}", self.0 >> shift),
            None => write!(f, "{}B", self.0),
        }
    }
}

impl Frequency {
    const NANOSECONDS_PER_SECOND: u128 = 1_000_000_000;

    /// The whole nanoseconds that have passed after `cycles`.
    pub fn time(self, cycles: Cycles) -> Time {
        let time = u128::from(cycles.0) * Self::NANOSECONDS_PER_SECOND / u128::from(self.0);
        Time(time.try_into().unwrap_or(u64::MAX))
    }

    /// The first cycle at which `time` has passed.
    pub fn cycles(self, time: Time) -> Cycles {
        let cycles = (u128::from(time.0) * u128::from(self.0)).div_ceil(Self::NANOSECONDS_PER_SECOND);
        Cycles(cycles.try_into().unwrap_or(u64::MAX))
    }

    pub fn gigahertz(self) -> f64 {
        self.0 as f64 / 1e9
    }
}
