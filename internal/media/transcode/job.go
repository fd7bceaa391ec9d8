package transcode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"cmmail/internal/media/sandbox"
)

// A job is a pass over one media that has been started. It is running or paused.
type job struct {
	media  string // the media's ID
	cancel context.CancelFunc
	pause  pause
	err    error // set when the job has ended
}

// startJob runs the next pass of a media in the background, and sends the job to ended afterwards.
func (t *Transcoder) startJob(ctx context.Context, media string, ended chan<- *job) {
	ctx, cancel := context.WithCancel(ctx)
	j := &job{media: media, cancel: cancel}
	t.jobs[media] = j
	go func() {
		defer cancel()
		j.err = t.runJob(ctx, j)
		ended <- j
	}()
}

// runJob leases the media and makes its next pass. A file that cannot be converted is marked so, and is no error.
func (t *Transcoder) runJob(ctx context.Context, j *job) error {
	lease, err := t.store.OpenWorkpiece(j.media)
	if err != nil {
		return fmt.Errorf("opening the original: %w", err)
	}
	defer lease.Close()
	if lease.Media.Conversion.Done {
		return nil // Another node has finished it since it was listed.
	}

	err = runPass(ctx, t.store, lease, j.pause.wait)
	refused, isRefusal := errors.AsType[*refusal](err)
	if !isRefusal || ctx.Err() != nil {
		return err
	}

	// A broken installation of ffmpeg fails in the same way as a damaged file, so rule that out first.
	if err := Try(ctx); err != nil {
		return fmt.Errorf("%w: %w", sandbox.ErrSetUp, err)
	}
	t.log.Warn("cannot convert", "media", j.media, "reason", refused.reason, "detail", refused.detail)
	return t.store.GiveUp(j.media, refused.reason)
}

// finishJob forgets a job that has ended. If it failed, it sets when the media is tried again, or gives up.
func (t *Transcoder) finishJob(ctx context.Context, j *job) {
	previous := t.backoffs[j.media]
	delete(t.jobs, j.media)
	delete(t.backoffs, j.media)

	result := outcomeOf(j.err)
	if result == noFailure || ctx.Err() != nil {
		return
	}
	if result == storeOutage || t.store.Ready() != nil {
		t.log.Warn("converting was broken off; will go on", "media", j.media, "error", j.err)
		t.backoffs[j.media] = previous.next(storeOutage, time.Now())
		return
	}

	t.log.Error("converting failed; will try again", "media", j.media, "error", j.err)
	if previous.givesUp(result) && t.store.GiveUp(j.media, reasonKeptFailing) == nil {
		return
	}
	t.backoffs[j.media] = previous.next(result, time.Now())
}
