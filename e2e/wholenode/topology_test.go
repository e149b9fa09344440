package wholenode

import (
	"slices"

	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

type topology string

const (
	fullMesh      topology = "full mesh"
	sparse        topology = "sparse"
	line          topology = "line"
	sentries      topology = "sentries"
	bootstrapOnly topology = "bootstrap only"
)

// drawTopology first joins the honest nodes among themselves, so that they need no faulty
// one for a path.
func (p *plan) drawTopology(d draw) {
	ids := p.with(honest)
	p.firewalled = (p.topology == sparse || p.topology == line) && !d.oneIn(3)
	for i, id := range ids[1:] {
		before := ids[:i+1]
		switch n := &p.nodes[id]; {
		case p.topology == fullMesh || p.topology == sentries && n.stake == 0:
			p.befriend(id, before...)
		case p.topology == sparse:
			p.befriend(id, among(d, before...), among(d, before...))
		case p.topology == line:
			p.befriend(id, ids[i])
		case p.topology == sentries:
			n.hidden = true
			guards := slices.DeleteFunc(slices.Clone(before), func(other nodeID) bool { return p.nodes[other].stake > 0 })
			p.befriend(id, among(d, guards...), among(d, guards...))
		default:
			n.bootstrap = ids[:1]
		}
	}
	public := p.public()
	for _, id := range p.with(scripted, twinned, rogue) {
		switch p.topology {
		case fullMesh:
			p.befriend(id, public...)
		case bootstrapOnly:
			p.nodes[id].bootstrap = ids[:1]
		default:
			p.befriend(id, among(d, public...), among(d, public...))
		}
	}
}

// befriend makes the nodes each other's static peers.
func (p *plan) befriend(id nodeID, others ...nodeID) {
	for _, other := range others {
		if !slices.Contains(p.nodes[id].static, other) {
			p.nodes[id].static, p.nodes[other].static = append(p.nodes[id].static, other), append(p.nodes[other].static, id)
		}
	}
}

// public lists the honest nodes that anyone can reach.
func (p *plan) public() []nodeID {
	return slices.DeleteFunc(p.with(honest), func(id nodeID) bool { return p.nodes[id].hidden })
}

// diameter is the most hops between two honest nodes, over honest nodes and the peers in
// their settings. It is the number of nodes if some have no path.
func (p *plan) diameter() (most int) {
	ids := p.with(honest)
	for _, from := range ids {
		hops := map[nodeID]int{from: 0}
		for queue := []nodeID{from}; len(queue) > 0; queue = queue[1:] {
			at := queue[0]
			for _, to := range ids {
				if _, seen := hops[to]; !seen && (p.names(at, to) || p.names(to, at)) {
					hops[to], queue, most = hops[at]+1, append(queue, to), max(most, hops[at]+1)
				}
			}
		}
		if len(hops) < len(ids) {
			return len(p.nodes)
		}
	}
	return most
}

func (p *plan) names(id, other nodeID) bool {
	return slices.Contains(p.nodes[id].static, other) || slices.Contains(p.nodes[id].bootstrap, other)
}

// link is the link between two machines when there is no trouble. The machines after the
// nodes' are the adversaries', which sit at the core of the network.
func (p *plan) link(a, b virtualnet.MachineID) (link virtualnet.Link) {
	var ends []nodePlan
	for _, id := range [...]virtualnet.MachineID{a, b} {
		n := nodePlan{role: absent, reach: p.nodes[0].reach / 4}
		if int(id) < len(p.nodes) {
			n = p.nodes[id]
		}
		link.Delay, ends = link.Delay+n.reach, append(ends, n)
	}
	walled := ends[0].hidden || ends[1].hidden || p.firewalled && ends[0].role == honest && ends[1].role == honest
	if walled && !slices.Contains(ends[0].static, nodeID(b)) {
		link.State = virtualnet.Refusing
	}
	return link
}
