// Package transcode makes the renditions of stored media, with a confined ffmpeg.
//
// The catalog is the list of jobs, so they survive a restart, and any node can take one. A media takes up to three
// passes (pass.go). turns.go decides whose turn it is, examine.go what is in a file,
// ladder.go what to make of it, and filters.go how to ask ffmpeg for that.
package transcode

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os/exec"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/media/sandbox"
	"cmmail/storage"
)

const (
	// wishLife outlasts the time between two requests of a player.
	wishLife = 4 * time.Second
	// A job that fails for a reason other than its file is tried again, ever less often.
	firstRetry, maxTries = 5 * time.Second, 8
)

// A Transcoder converts all the media of one store.
type Transcoder struct {
	store *storage.Store
	log   *slog.Logger
	slots int // jobs that run at once
	wake  chan struct{}
	works atomic.Bool

	mu     sync.Mutex
	wishes map[wish]time.Time // until when

	// Only Run uses these. Both are by media id.
	jobs     map[string]*job
	setbacks map[string]setback
}

type wish struct {
	media string
	why   rendition.Urgency
}

type setback struct {
	tries int
	until time.Time
}

// A job is a pass that has been started.
type job struct {
	media  storage.Media
	cancel context.CancelFunc
	gate   gate
	err    error
}

// New returns a transcoder. Nothing is converted before [Transcoder.Run].
func New(store *storage.Store, log *slog.Logger) *Transcoder {
	t := &Transcoder{
		store: store, log: log, slots: max(2, runtime.GOMAXPROCS(0)/2), wake: make(chan struct{}, 1),
		wishes: map[wish]time.Time{}, jobs: map[string]*job{}, setbacks: map[string]setback{},
	}
	t.findFFmpeg()
	return t
}

// Works reports whether ffmpeg is installed.
func (t *Transcoder) Works() bool { return t.works.Load() }

func (t *Transcoder) findFFmpeg() {
	_, ffmpeg := exec.LookPath("ffmpeg")
	_, ffprobe := exec.LookPath("ffprobe")
	t.works.Store(ffmpeg == nil && ffprobe == nil)
}

// Want moves a media ahead of others, for the next few seconds.
func (t *Transcoder) Want(media string, why rendition.Urgency) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.wishes[wish{media, why}].IsZero() {
		select {
		case t.wake <- struct{}{}:
		default:
		}
	}
	t.wishes[wish{media, why}] = time.Now().Add(wishLife)
}

// wanted returns the wishes that stand for each media, here and on the other nodes.
func (t *Transcoder) wanted() map[string][]rendition.Urgency {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.wishes, func(_ wish, until time.Time) bool { return time.Now().After(until) })
	own, wanted := map[string][]int{}, map[string][]rendition.Urgency{}
	for w := range t.wishes {
		own[w.media] = slices.Sorted(slices.Values(append(own[w.media], int(w.why))))
	}
	t.store.Offer(storage.Crew{Converts: t.Works(), Wants: own})
	for _, wants := range []map[string][]int{own, t.store.Others().Wants} {
		for media, reasons := range wants {
			for _, why := range reasons {
				wanted[media] = append(wanted[media], rendition.Urgency(why))
			}
		}
	}
	return wanted
}

// Run converts until ctx ends. What it leaves unfinished, the next run continues.
func (t *Transcoder) Run(ctx context.Context) {
	if !t.Works() {
		t.log.Warn("ffmpeg is not installed, so this node converts nothing. Unless another does, links play only the originals")
	} else if shortfall := sandbox.Shortfall(); shortfall != "" {
		t.log.Warn(shortfall)
	}
	ended := make(chan *job)
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for ctx.Err() == nil {
		if err := t.arrange(ctx, ended); err != nil && !errors.Is(err, storage.ErrUnavailable) {
			t.log.Error("cannot list the media to convert", "error", err)
		}
		select {
		case j := <-ended:
			t.settle(ctx, j)
		case <-t.wake:
		case <-tick.C:
			t.findFFmpeg()
		case <-ctx.Done():
		}
	}
	for range len(t.jobs) {
		<-ended
	}
}

// arrange lets the most urgent jobs run, and holds the others where they are.
func (t *Transcoder) arrange(ctx context.Context, ended chan<- *job) error {
	wanted := t.wanted()
	named := slices.Concat(slices.Collect(maps.Keys(t.jobs)), slices.Sorted(maps.Keys(wanted)))
	all, err := t.store.Unconverted(named, t.slots+len(t.setbacks))
	if err != nil || len(all)+len(t.jobs) == 0 || !t.Works() || t.store.Ready() != nil {
		return err
	}
	maps.DeleteFunc(t.setbacks, func(_ string, s setback) bool { return time.Since(s.until) > time.Hour }) // another node has done it
	var claims []claim
	for _, m := range all {
		if !time.Now().Before(t.setbacks[m.ID].until) {
			claims = append(claims, claim{m, rank(m.Conversion.Passes, wanted[m.ID]), t.jobs[m.ID] != nil})
		}
	}
	turns := choose(claims, t.slots)
	for id, j := range t.jobs {
		isIt := func(m storage.Media) bool { return m.ID == id }
		if j.gate.set(slices.ContainsFunc(turns, isIt)); !slices.ContainsFunc(all, isIt) {
			j.cancel() // the media has gone, or another node has taken it over
		}
	}
	for _, m := range turns {
		if t.jobs[m.ID] == nil {
			ctx, cancel := context.WithCancel(ctx)
			j := &job{media: m, cancel: cancel}
			t.jobs[m.ID] = j
			go func() {
				defer cancel()
				j.err = t.work(ctx, j)
				ended <- j
			}()
		}
	}
	return nil
}

func (t *Transcoder) work(ctx context.Context, j *job) error {
	work, err := t.store.OpenWorkpiece(j.media.ID)
	if err != nil {
		return err
	}
	defer work.Close()
	if work.Media.Conversion.Done { // by another node, just now
		return nil
	}
	err = runPass(ctx, t.store, work.Media, work, j.gate.pass)
	if refused, isRefusal := errors.AsType[*refusal](err); isRefusal && ctx.Err() == nil {
		if err := Try(ctx); err != nil { // so it is not the file's fault
			return fmt.Errorf("%w: %w", sandbox.ErrSetUp, err)
		}
		t.log.Warn("cannot convert", "media", j.media.ID, "reason", refused.reason, "detail", refused.detail)
		return t.store.GiveUp(j.media.ID, refused.reason)
	}
	return err
}

func (t *Transcoder) settle(ctx context.Context, j *job) {
	id := j.media.ID
	delete(t.jobs, id)
	tries := t.setbacks[id].tries
	delete(t.setbacks, id)
	if j.err == nil || ctx.Err() != nil || errors.Is(j.err, context.Canceled) || errors.Is(j.err, storage.ErrUnknownMedia) {
		return
	}
	// Neither says anything of the media.
	if errors.Is(j.err, storage.ErrLeased) || errors.Is(j.err, storage.ErrUnavailable) || t.store.Ready() != nil {
		if !errors.Is(j.err, storage.ErrLeased) {
			t.log.Warn("converting was broken off; will go on", "media", id, "error", j.err)
			t.setbacks[id] = setback{tries, time.Now().Add(firstRetry)}
		}
		return
	}
	t.log.Error("converting failed; will try again", "media", id, "error", j.err)
	// What the operator can mend is never given up on.
	mendable := errors.Is(j.err, storage.ErrDiskFull) || errors.Is(j.err, sandbox.ErrSetUp)
	if tries >= maxTries && !mendable && t.store.GiveUp(id, "The server failed at it, several times.") == nil {
		return
	}
	t.setbacks[id] = setback{min(tries+1, maxTries), time.Now().Add(firstRetry << tries)}
}
