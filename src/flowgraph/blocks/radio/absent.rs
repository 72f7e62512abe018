//! The radio blocks of a build without radios: they have their ports, so that graphs are checked, and cannot be made.

use std::marker::PhantomData;
use std::sync::Arc;

use super::{RadioSinkSpec, RadioSourceSpec};
use crate::Result;
use crate::error::missing_soapy;
use crate::flowgraph::blocks::{Setup, Spec};
use crate::flowgraph::outlet::Outlet;
use crate::flowgraph::{Block, Control, Message, Nothing, Ports, Samples};

pub struct Absent<I, O>(Nothing, PhantomData<(I, O)>);

impl<I: Message, O: Message> Block for Absent<I, O> {
    type Input = I;
    type Output = O;

    fn run(self, _: &mut Ports<I, O>) -> Result<()> {
        match self.0 {}
    }
}

impl Absent<Samples, Nothing> {
    pub fn into_outlet(self, _: &Arc<Control>) -> Result<Box<dyn Outlet>> {
        match self.0 {}
    }
}

impl Spec for RadioSourceSpec {
    type Block = Absent<Nothing, Samples>;

    fn build(&self, _: &Setup) -> Result<Self::Block> {
        let _ = self.0.checked(false);
        Err(missing_soapy())
    }
}

impl Spec for RadioSinkSpec {
    type Block = Absent<Samples, Nothing>;

    fn build(&self, _: &Setup) -> Result<Self::Block> {
        let _ = self.0.checked(true);
        Err(missing_soapy())
    }
}
