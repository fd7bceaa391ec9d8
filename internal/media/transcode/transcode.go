// Package transcode makes the renditions of stored media, by running ffmpeg in a sandbox.
//
// A node calls [New] and [Transcoder.Run] once. The catalog is the list of jobs, so jobs survive a restart and any
// node can take one. [Examine] and [MakeSlide] prepare the files of a presentation, and [Try] checks the installation.
//
// A media is converted in up to three passes (pass.go), each of which is a job (job.go). The decisions are pure
// functions: priority.go says which jobs run, backoff.go when a failed job is tried again, examine.go which streams
// of a file are used, ladder.go which renditions they get, and filters.go how to ask ffmpeg for those.
package transcode

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/media/sandbox"
	"cmmail/storage"
)

// A Transcoder converts all the media of one store.
type Transcoder struct {
	store     *storage.Store
	log       *slog.Logger
	slots     int // how many jobs normally run at once
	wake      chan struct{}
	hasFFmpeg atomic.Bool
	boosts    boosts

	// Only the goroutine of Run uses these. The key is the media's ID.
	jobs     map[string]*job
	backoffs map[string]backoff
}

// New returns a transcoder. Nothing is converted before [Transcoder.Run].
func New(store *storage.Store, log *slog.Logger) *Transcoder {
	t := &Transcoder{
		store:    store,
		log:      log,
		slots:    max(2, runtime.GOMAXPROCS(0)/2),
		wake:     make(chan struct{}, 1),
		jobs:     map[string]*job{},
		backoffs: map[string]backoff{},
	}
	t.findFFmpeg()
	return t
}

// Works reports whether ffmpeg is installed.
func (t *Transcoder) Works() bool {
	return t.hasFFmpeg.Load()
}

func (t *Transcoder) findFFmpeg() {
	_, ffmpegErr := exec.LookPath("ffmpeg")
	_, ffprobeErr := exec.LookPath("ffprobe")
	t.hasFFmpeg.Store(ffmpegErr == nil && ffprobeErr == nil)
}

// Want raises the priority of a media for the next few seconds.
func (t *Transcoder) Want(media string, why rendition.Urgency) {
	if isNew := t.boosts.add(media, why, time.Now()); isNew {
		notify(t.wake)
	}
}

// notify signals on a channel with a buffer of one, unless a signal is already waiting there.
func notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// Run converts media until ctx ends. The next run continues what this one leaves unfinished.
func (t *Transcoder) Run(ctx context.Context) {
	if !t.Works() {
		t.log.Warn("ffmpeg is not installed, so this node converts nothing. " +
			"Unless another does, links play only the originals")
	} else if shortfall := sandbox.Shortfall(); shortfall != "" {
		t.log.Warn(shortfall)
	}

	ended := make(chan *job)
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for ctx.Err() == nil {
		if err := t.schedule(ctx, ended); err != nil && !errors.Is(err, storage.ErrUnavailable) {
			t.log.Error("cannot list the media to convert", "error", err)
		}
		select {
		case j := <-ended:
			t.finishJob(ctx, j)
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

// schedule starts or resumes the most urgent jobs, and pauses the others.
func (t *Transcoder) schedule(ctx context.Context, ended chan<- *job) error {
	urgencies := t.exchangeUrgencies()
	named := slices.Concat(slices.Collect(maps.Keys(t.jobs)), slices.Sorted(maps.Keys(urgencies)))
	unconverted, err := t.store.Unconverted(named, t.slots+len(t.backoffs))
	if err != nil {
		return err
	}
	idle := len(unconverted) == 0 && len(t.jobs) == 0
	if idle || !t.Works() || t.store.Ready() != nil {
		return nil
	}

	now := time.Now()
	maps.DeleteFunc(t.backoffs, func(_ string, b backoff) bool { return b.isStale(now) })
	var candidates []candidate
	for _, media := range unconverted {
		if t.backoffs[media.ID].isWaiting(now) {
			continue
		}
		candidates = append(candidates, candidate{
			media:    media.ID,
			priority: priorityOf(media.Conversion.Passes, urgencies[media.ID]),
			started:  t.jobs[media.ID] != nil,
		})
	}
	chosen := chooseJobs(candidates, t.slots)

	for id, j := range t.jobs {
		j.pause.set(!slices.Contains(chosen, id))
		if !slices.ContainsFunc(unconverted, func(m storage.Media) bool { return m.ID == id }) {
			j.cancel() // The media is gone, or another node has taken it over.
		}
	}
	for _, id := range chosen {
		if t.jobs[id] == nil {
			t.startJob(ctx, id, ended)
		}
	}
	return nil
}

// exchangeUrgencies tells the other nodes which media are wanted on this one. It returns, by media ID, why each is
// wanted on any node.
func (t *Transcoder) exchangeUrgencies() map[string][]rendition.Urgency {
	own := t.boosts.active(time.Now())
	t.store.Offer(storage.Crew{Converts: t.Works(), Wants: own})

	all := map[string][]rendition.Urgency{}
	for _, wants := range []map[string][]int{own, t.store.Others().Wants} {
		for media, reasons := range wants {
			for _, why := range reasons {
				all[media] = append(all[media], rendition.Urgency(why))
			}
		}
	}
	return all
}
