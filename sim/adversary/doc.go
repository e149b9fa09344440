// Package adversary holds the attacks that the simulator plays against Tombola's
// own protocols. [Name.New] makes one for a sim.Config.
//
// All but two keep to the model in which the protocols are proved, and so must
// lose against a committee that is sized for their budget. The two are the paper's
// lower bounds: erase removes messages after the fact, and impersonate needs a
// network that cannot verify tickets. docs/reference/simulator.md says how each plays.
package adversary
