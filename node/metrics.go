package node

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tombola-bft/tombola/p2p"
)

const (
	metricPrefix = "tombola_"
	// In a set larger than meteredValidators, only those whom the status lists as absent have series.
	meteredValidators = 256
)

// metrics is one collector, so that a node registers and unregisters in one step.
type metrics struct {
	n *Node

	attempts                          *prometheus.CounterVec
	decisions, txs, iterations, short prometheus.Counter
	late, equivocations, evicted      prometheus.Counter
	duration                          prometheus.Histogram
	counted                           []prometheus.Collector // all of the above

	readings []reading
	// These have a series for each validator.
	validatorAbsent, validatorSigned *prometheus.Desc
}

// A reading is a metric that is taken from the node at each scrape.
type reading struct {
	desc   *prometheus.Desc
	kind   prometheus.ValueType
	labels []string
	read   func(*Status, *p2p.Stats) float64
}

func newMetrics(n *Node) *metrics {
	m := &metrics{n: n}
	m.attempts = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: metricPrefix + "attempts_total", Help: "Draws of the lottery, by kind of message and whether they were won.",
	}, []string{"kind", "won"})
	m.duration = prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: metricPrefix + "decision_seconds", Help: "Time from the start of an instance, or from the last block, to the decision.",
		Buckets: prometheus.ExponentialBuckets(0.01, 2, 14),
	})
	m.counted = []prometheus.Collector{m.attempts, m.duration}
	m.decisions = m.counter("decisions_total", "Decisions stored, or blocks applied.")
	m.txs = m.counter("transactions_total", "Transactions in the blocks applied.")
	m.iterations = m.counter("extra_iterations_total", "Iterations entered after an instance's first.")
	m.short = m.counter("short_committees_total", "Votes and commits for which an iteration ended with too few tickets.")
	m.late = m.counter("late_tickets_total", "Tickets that came after their synchronous round.")
	m.equivocations = m.counter("equivocations_total", "Times that a validator was seen to speak for two blocks.")
	m.evicted = m.counter("evicted_instances_total", "Instances opened on a peer's word and closed undecided.")
	labels := []string{"name", "key"}
	m.validatorAbsent = prometheus.NewDesc(metricPrefix+"validator_absent", "1 if the validator's tickets have stopped coming.", labels, nil)
	m.validatorSigned = prometheus.NewDesc(metricPrefix+"validator_last_signed_height", "The last height or instance at which it was seen to sign, or 0.", labels, nil)
	m.addStatus()
	m.addNetwork()
	return m
}

func (m *metrics) counter(name, help string) prometheus.Counter {
	c := prometheus.NewCounter(prometheus.CounterOpts{Name: metricPrefix + name, Help: help})
	m.counted = append(m.counted, c)
	return c
}

func (m *metrics) addStatus() {
	gauge := func(name, help string, read func(*Status) float64) {
		m.readings = append(m.readings, reading{
			desc: prometheus.NewDesc(metricPrefix+name, help, nil, nil), kind: prometheus.GaugeValue,
			read: func(s *Status, _ *p2p.Stats) float64 { return read(s) },
		})
	}
	truth := map[bool]float64{true: 1}
	gauge("ready", "1 if the node is ready.", func(s *Status) float64 { return truth[s.Ready] })
	gauge("voting", "1 if the node's key may vote.", func(s *Status) float64 { return truth[s.Voting] })
	gauge("resting", "1 if an idle chain waits for a transaction.", func(s *Status) float64 { return truth[s.Resting] })
	gauge("validators", "Validators in office.", func(s *Status) float64 { return float64(s.Validators) })
	gauge("stake", "The stake that they hold.", func(s *Status) float64 { return float64(s.stake) })
	gauge("peers", "Connected peers of the same network.", func(s *Status) float64 { return float64(s.Peers) })
	gauge("height", "The last block, or the highest instance decided.", func(s *Status) float64 { return float64(s.Height) })
	gauge("open_instances", "Instances or heights being agreed on.", func(s *Status) float64 { return float64(s.OpenCount) })
	gauge("mempool_transactions", "Transactions waiting for a block.", func(s *Status) float64 { return float64(s.MempoolTxs) })
	gauge("absent_validators", "Validators whose tickets have stopped coming.", func(s *Status) float64 { return float64(s.AbsentCount) })
	gauge("absent_stake", "The stake that they hold.", func(s *Status) float64 { return float64(s.AbsentStake) })
	gauge("clock_skew_seconds", "How far the clock is ahead of the median peer's.", func(s *Status) float64 { return s.ClockSkewSeconds })
	gauge("last_decision_timestamp_seconds", "When the node last decided, or 0.", func(s *Status) float64 {
		if s.LastDecision.IsZero() {
			return 0
		}
		return float64(s.LastDecision.UnixNano()) / float64(time.Second)
	})
}

func (m *metrics) addNetwork() {
	add := func(desc *prometheus.Desc, read func(*p2p.Stats) uint64, labels ...string) {
		m.readings = append(m.readings, reading{
			desc: desc, kind: prometheus.CounterValue, labels: labels,
			read: func(_ *Status, s *p2p.Stats) float64 { return float64(read(s)) },
		})
	}
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(metricPrefix+"p2p_"+name, help, labels, nil)
	}
	add(describe("received_bytes_total", "Bytes read from libp2p streams."), func(s *p2p.Stats) uint64 { return s.BytesReceived })
	add(describe("sent_bytes_total", "Bytes written to libp2p streams."), func(s *p2p.Stats) uint64 { return s.BytesSent })
	add(describe("tickets_total", "Distinct tickets from peers, verified and counted."), func(s *p2p.Stats) uint64 { return s.Tickets })
	add(describe("repairs_total", "Requests made by stalled instances."), func(s *p2p.Stats) uint64 { return s.Repairs })
	add(describe("imported_total", "Decisions fetched from peers' archives."), func(s *p2p.Stats) uint64 { return s.Imported })
	add(describe("ignored_total", "Messages that were stale or far ahead."), func(s *p2p.Stats) uint64 { return s.Ignored })
	add(describe("cut_off_total", "Times that a peer was cut off."), func(s *p2p.Stats) uint64 { return s.CutOff })
	add(describe("slowed_total", "Times that a peer was made to wait, for having used up its share."), func(s *p2p.Stats) uint64 { return s.Slowed })
	dropped := describe("dropped_total", "Messages lost to a bound, by the queue that was full.", "queue")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Outbound }, "outbound")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Inbound }, "inbound")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Early }, "early")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Offers }, "offers")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Requests }, "requests")
	add(dropped, func(s *p2p.Stats) uint64 { return s.Drops.Transactions }, "transactions")
}

func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	for _, c := range m.counted {
		c.Describe(out)
	}
	for _, r := range m.readings {
		out <- r.desc
	}
	out <- m.validatorAbsent
	out <- m.validatorSigned
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	for _, c := range m.counted {
		c.Collect(out)
	}
	status, stats := m.n.Status(), m.n.network.Stats()
	for _, r := range m.readings {
		out <- prometheus.MustNewConstMetric(r.desc, r.kind, r.read(&status, &stats), r.labels...)
	}
	listed := status.Absent
	if page, err := m.n.Validators(0, 0, meteredValidators); err == nil && page.Count <= meteredValidators {
		listed = page.Validators
	}
	for _, v := range listed {
		absent := 0.0
		if v.Absent {
			absent = 1
		}
		out <- prometheus.MustNewConstMetric(m.validatorAbsent, prometheus.GaugeValue, absent, v.Name, v.Key.String())
		out <- prometheus.MustNewConstMetric(m.validatorSigned, prometheus.GaugeValue, float64(v.LastSigned.Height), v.Name, v.Key.String())
	}
}
