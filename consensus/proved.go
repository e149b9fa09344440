package consensus

// TicketInputs lists what a ticket for c proves, in the order of its proofs.
func (s *Setup) TicketInputs(c Claim) [][]byte {
	if s.binds(c.Kind) {
		return [][]byte{s.LotteryInput(c), s.bindingInput(c)}
	}
	return [][]byte{s.LotteryInput(c)}
}

// ProposerInputs lists what a chain's validator proves before it has a block: its draw to
// propose in the iteration, and its share of the next seed. Neither names a value, and they
// make no ticket without the binding to a block.
func (s *Setup) ProposerInputs(r Iteration) [][]byte {
	return [][]byte{s.LotteryInput(Claim{Kind: Propose, Iteration: r}), s.SeedInput()}
}
