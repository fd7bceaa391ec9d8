package transcode

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

// An encoding is one run of ffmpeg that makes all the renditions of a pass.
type encoding struct {
	pass     *pass
	source   source
	progress chan struct{} // signaled for each piece that ffmpeg produces

	graphArgs  []string
	outputs    []output
	segmenters []*segmenter
	levels     []byte // set once the audio has been read
}

// encode makes and stores the renditions of the base pass or the ladder pass.
func (p *pass) encode(ctx context.Context, in *input) error {
	e := &encoding{pass: p, progress: make(chan struct{}, 1)}
	if err := json.Unmarshal(p.stored.Source, &e.source); err != nil {
		return fmt.Errorf("decoding the description of the source: %w", err)
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, track := range p.stored.Tracks {
		e.addTrack(ctx, track)
	}

	exited := make(chan struct{})
	group.Go(func() error {
		defer close(exited)
		return in.run(ctx, "ffmpeg", e.graphArgs, e.outputs...)
	})
	group.Go(func() error { return e.supervise(ctx, exited) })
	if err := group.Wait(); err != nil {
		return err
	}
	for _, s := range e.segmenters {
		if err := s.checkComplete(); err != nil {
			return err
		}
	}

	if e.levels == nil || p.stored.Levels.Size > 0 {
		return nil
	}
	p.parts.contents.Pauses = scheduler.Pauses(e.levels, rendition.LevelRate)
	return p.parts.add(rendition.Piece{Of: rendition.Levels}, e.levels)
}

// renditionsOf returns the renditions of a track that the base pass or the ladder pass makes.
func renditionsOf(track *rendition.Track, pass int) []*rendition.Rendition {
	switch {
	case track.Kind == rendition.Audio && pass == ladderPass:
		return nil
	case track.Kind == rendition.Audio:
		return track.Renditions
	case pass == ladderPass:
		return track.Renditions[1:]
	}
	return track.Renditions[:1]
}

// addTrack adds the filter graph and the outputs of one track.
func (e *encoding) addTrack(ctx context.Context, track *rendition.Track) {
	renditions := renditionsOf(track, e.pass.number)
	switch {
	case track.Kind != rendition.Audio:
		e.graphArgs = append(e.graphArgs, "-filter_complex", videoGraph(e.source.Video, track, renditions))
	case e.pass.number == ladderPass:
		// In MPEG streams, ffmpeg takes time 0 from the streams in use. The audio stays in use, though its
		// renditions exist, so that this pass has the same timestamps as the base pass.
		e.outputs = append(e.outputs, output{
			args: []string{"-map", e.source.Audio.specifier(), "-c", "copy", "-f", "null"},
			read: func(io.Reader) error { return nil },
		})
	default:
		e.graphArgs = append(e.graphArgs, "-filter_complex", audioGraph(e.source.Audio, track))
		e.outputs = append(e.outputs, output{
			args: []string{"-map", label(rendition.Levels), "-f", "s16le"},
			read: func(pcm io.Reader) error {
				e.levels = readLevels(pcm, e.source.Delay, e.pass.stored.Duration)
				return nil
			},
		})
	}
	for _, r := range renditions {
		e.addRendition(ctx, track, r)
	}
}

func (e *encoding) addRendition(ctx context.Context, track *rendition.Track, r *rendition.Rendition) {
	s := &segmenter{
		track:     track,
		rendition: r,
		delay:     e.source.Delay,
		emit: func(number int, piece rendition.Piece, data []byte) error {
			notify(e.progress)
			return e.storeIfNew(r, number, piece, data)
		},
	}
	e.segmenters = append(e.segmenters, s)
	e.outputs = append(e.outputs, output{
		args: encoderArgs(track, r),
		read: func(pipe io.Reader) error {
			return s.read(pausingReader{ctx: ctx, r: pipe, wait: e.pass.wait})
		},
	})
}

// storeIfNew stores a piece unless an earlier try has. Every try starts ffmpeg from the beginning, because seeking
// is not exact in every kind of file.
func (e *encoding) storeIfNew(r *rendition.Rendition, number int, piece rendition.Piece, data []byte) error {
	hasInit := r.Codec != ""
	if !hasInit || number > len(r.Segments) {
		return e.pass.parts.add(piece, data)
	}
	if number == initSection && (piece.Codec != r.Codec || int64(len(data)) != r.Init(0).Size) {
		return errEncoderChanged
	}
	return nil
}

// supervise stores parts as they fall due, until ffmpeg exits. It fails if ffmpeg makes no progress for stallTimeout.
// That time is counted in ticks, so that time spent paused does not count.
func (e *encoding) supervise(ctx context.Context, exited <-chan struct{}) error {
	const interval = minPartAge / 4
	tick := time.NewTicker(interval)
	defer tick.Stop()

	var stalled time.Duration
	for stalled < stallTimeout {
		select {
		case <-exited:
			return nil
		case <-e.progress:
			stalled = 0
		case <-tick.C:
			stalled += interval
			if err := e.pass.parts.flushIfDue(); err != nil {
				return err
			}
			if err := e.pass.wait(ctx); err != nil {
				return err
			}
		}
	}
	return errors.New("ffmpeg hangs")
}
