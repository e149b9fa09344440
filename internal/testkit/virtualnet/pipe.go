package virtualnet

import "time"

const (
	// headerSize is what IP, TCP, Noise and yamux add to a packet, roughly.
	headerSize = 80
	// coalesce lets packets that are due this close together arrive as one. Each instant
	// of virtual time costs a wake-up of every goroutine on the packet's way.
	coalesce = 250 * time.Microsecond
)

// A pipe is one direction of a connection. It delivers in order.
type pipe struct {
	from    *conn
	link    *Link
	packets []packet
	timer   *time.Timer
	stuck   time.Time // since when the first packet has found no path, or zero
}

type packet struct {
	due    time.Time
	arrive func()
}

// send calls arrive at the other end, under the network's lock, unless that has closed by
// then. It returns when the packet leaves the machine.
func (p *pipe) send(size int, arrive func()) time.Time {
	m := p.from.machine
	leaves := m.transmit(size + headerSize)
	due := leaves.Add(m.n.transit(p.link))
	if m.uplink > 0 {
		due = due.Add(coalesce - 1).Truncate(coalesce)
	}
	if p.packets = append(p.packets, packet{due, arrive}); len(p.packets) == 1 {
		p.wakeIn(time.Until(due))
	}
	return leaves
}

func (p *pipe) wakeIn(d time.Duration) {
	if p.timer == nil {
		p.timer = time.AfterFunc(d, p.deliver)
	} else {
		p.timer.Reset(d)
	}
}

func (p *pipe) deliver() {
	from, to, now := p.from, p.from.other, time.Now()
	from.ready.L.Lock()
	defer from.ready.L.Unlock()
	if to.err != nil {
		p.discard()
	}
	if len(p.packets) > 0 && !carries(p.link, from.machine, to.machine) {
		p.wait(now)
		return
	}
	p.stuck = time.Time{}
	for len(p.packets) > 0 && !p.packets[0].due.After(now) {
		arrive := p.packets[0].arrive
		p.packets[0], p.packets = packet{}, p.packets[1:]
		arrive()
	}
	if len(p.packets) > 0 {
		p.wakeIn(p.packets[0].due.Sub(now))
	}
}

// wait holds the packets until there is a path, or until the connection gives up.
func (p *pipe) wait(now time.Time) {
	if p.stuck.IsZero() {
		p.stuck = now
	}
	if left := p.stuck.Add(keepAlive).Sub(now); left > 0 {
		p.wakeIn(left)
		return
	}
	p.discard()
	p.from.end(errDropped)
	p.from.other.end(errDropped)
}

// retry sends what was stuck, if there is a path again.
func (p *pipe) retry() {
	if !p.stuck.IsZero() && carries(p.link, p.from.machine, p.from.other.machine) {
		p.stuck = time.Time{}
		p.wakeIn(p.link.Delay)
	}
}

func (p *pipe) discard() { p.packets, p.stuck = nil, time.Time{} }
