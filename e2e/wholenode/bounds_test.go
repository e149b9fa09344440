package wholenode

import (
	"context"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/metrics"
	"runtime/pprof"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

const (
	// falseAlarm is the chance that a sound run misses one bound by bad luck alone.
	falseAlarm = 1e-6
	// badLuck is the chance that an iteration fails under an honest proposer.
	badLuck = 0.05
	// reconnection covers a dead connection's 40 s, and the dial after it.
	reconnection = 55 * time.Second

	heapPerNode       = 64 << 20
	goroutinesPerNode = 100
	goroutinesPerConn = 30 // for each end
	// A journal is rewritten once it has 8 MiB of waste, and bbolt grows a file by up to 16 MiB.
	diskSlack = 25 << 20
)

// demanded is how many blocks or decisions must come after the recovery. It takes 16 to
// tell an unfair share from luck.
func (p *plan) demanded() int {
	if p.faultyShare() > 0 {
		return 16
	}
	return 8
}

// allowance is the time in which so many heights must be decided. Each may take its whole
// first iteration, and as many more iterations may be lost as faulty proposers and bad luck
// can explain.
func (p *plan) allowance(heights int) time.Duration {
	// More than k failures come before the last success if the first heights+k tries have too few successes.
	success, k := (1-p.faultyShare())*(1-badLuck), 0
	for (distuv.Binomial{N: float64(heights + k), P: success}).CDF(float64(heights-1)) > falseAlarm {
		k++
	}
	first, longest := p.interval+4*p.timing.Step+p.timing.Window, 6*p.timing.Cap
	return time.Duration(heights)*first + time.Duration(k)*longest
}

// fairChance is the most that a block's chance of a faulty author may be.
func fairChance(faultyShare float64) float64 {
	return faultyShare / (faultyShare + (1-faultyShare)*(1-badLuck))
}

// authors fails if faulty validators have written more of the blocks than luck explains.
func (j *judge) authors(byFaulty, blocks int, faultyShare float64) {
	if byFaulty > 0 && (distuv.Binomial{N: float64(blocks), P: fairChance(faultyShare)}).Survival(float64(byFaulty-1)) < falseAlarm {
		j.failf(unfair, "%.0f%% of the stake wrote %d of %d blocks", 100*faultyShare, byFaulty, blocks)
	}
}

// A usage is what a run holds at one moment. The heap is the whole process's.
type usage struct {
	nodes, conns, goroutines int
	heap                     int64
	// folder is the size of the largest data folder, and decided that of all blocks.
	folder, decided, maxBlock int64
}

func (u usage) heapLimit() int64 { return int64(u.nodes) * heapPerNode }

func (u usage) goroutineLimit() int { return u.nodes*goroutinesPerNode + u.conns*goroutinesPerConn }

func (j *judge) uses(u usage) {
	if u.heap > u.heapLimit() {
		j.failf(memory, "%d nodes hold %d MiB, and the bound is %d", u.nodes, u.heap>>20, u.heapLimit()>>20)
	}
	if limit := u.goroutineLimit(); u.goroutines > limit {
		j.failf(goroutines, "%d nodes with %d ends of connections run %d, and the bound is %d", u.nodes, u.conns, u.goroutines, limit)
	}
	if limit := diskSlack + 8*u.maxBlock + 3*u.decided; u.folder > limit {
		j.failf(disk, "a data folder holds %d bytes for %d of blocks, and the bound is %d", u.folder, u.decided, limit)
	}
}

// heapInUse collects the garbage only if it has to, to tell whether the heap is over the limit.
func heapInUse(limit int64) int64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	if metrics.Read(sample); int64(sample[0].Value.Uint64()) > limit {
		runtime.GC()
		metrics.Read(sample)
	}
	return int64(sample[0].Value.Uint64())
}

// asOutsider marks the goroutines that f starts, and theirs in turn, as none of the nodes'.
func asOutsider(ctx context.Context, f func(context.Context)) {
	pprof.Do(ctx, pprof.Labels("party", "outsider"), f)
}

var outsiderStacks = regexp.MustCompile(`(?m)^(\d+) @.*\n# labels: .*"party":"outsider"`)

// goroutinesInUse leaves out the outsiders' only if it has to, to tell whether they are over
// the limit. It then returns their stacks too.
func goroutinesInUse(limit int) (count int, stacks string) {
	if count = runtime.NumGoroutine(); count <= limit {
		return count, ""
	}
	var profile strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&profile, 1) // a Builder takes everything
	_, _ = fmt.Sscanf(profile.String(), "goroutine profile: total %d", &count)
	for _, match := range outsiderStacks.FindAllStringSubmatch(profile.String(), -1) {
		alike, _ := strconv.Atoi(match[1]) // it matched as digits
		count -= alike
	}
	return count, profile.String()
}

// folderSize passes over files that vanish as it looks.
func folderSize(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
