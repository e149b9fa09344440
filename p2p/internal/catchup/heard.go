package catchup

// Heard reports whether any neighbour has said where it stands.
func (c *CatchUp) Heard() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.peers {
		if s.heard {
			return true
		}
	}
	return false
}
