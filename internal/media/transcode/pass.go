package transcode

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
	"cmmail/storage"
)

// The passes over a media, in order. Each is a job of its own.
const (
	opening = iota // the layout and the poster, which mail waits for
	lowest         // the sound and the lowest picture, which are enough to play
	finer          // the other pictures, which take most of the time
)

// maxSilence is how long ffmpeg may make nothing before it is taken to hang.
const maxSilence = 10 * time.Minute

// A pass is one of them being made.
type pass struct {
	in    *input
	parts *partWriter
	// made is what earlier passes, and earlier tries at this one, have stored.
	made *rendition.Set
	// proceed blocks while more urgent work goes on.
	proceed func(context.Context) error
}

// errOtherEncoder means that what was stored cannot be continued.
var errOtherEncoder = errors.New("ffmpeg has changed since this was begun")

// runPass makes a media's next pass, or the rest of it.
func runPass(ctx context.Context, store *storage.Store, media storage.Media, work *storage.Workpiece, proceed func(context.Context) error) error {
	made, err := rendition.Load(store, media.ID)
	if err != nil {
		return err
	}
	// Slides grow the most, because the source has far fewer key frames.
	parts := &partWriter{work: work, began: time.Now(), room: 256<<20 + 100*media.Size - media.Conversion.Bytes}
	defer parts.discard()
	files, sets := []*io.SectionReader{work.SectionReader}, []*rendition.Set{made}
	if media.Type == bundle.Type {
		if files, sets, err = openBundle(ctx, work.SectionReader, made, parts); err != nil {
			return err
		}
	}
	number, last := media.Conversion.Passes, true
	for i, file := range files {
		parts.contents.Member = sets[i].Number
		err := (&pass{made: sets[i], proceed: proceed, parts: parts}).run(ctx, file, number)
		if errors.Is(err, errOtherEncoder) {
			return store.Reconvert(media.ID)
		} else if err != nil {
			return err
		}
		last = last && number >= lastPass(sets[i])
	}
	return work.Advance(time.Duration(made.Duration*float64(time.Second)), last)
}

func lastPass(set *rendition.Set) int {
	if video := set.Track(rendition.Video); video != nil && len(video.Renditions) > 1 {
		return finer
	}
	return lowest
}

// run makes one pass over one file.
func (p *pass) run(ctx context.Context, file *io.SectionReader, number int) (err error) {
	if p.in, err = serveInput(file, demuxers); err != nil {
		return err
	}
	defer p.in.close()
	if number == opening && !p.made.Examined() {
		err = p.open(ctx)
	} else if number > opening && number <= lastPass(p.made) {
		err = p.encode(ctx, number)
	}
	if err != nil {
		return err
	}
	return p.parts.flush()
}

func (p *pass) open(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, maxSilence)
	defer cancel()
	src, err := examine(ctx, p.in)
	if err != nil {
		return err
	}
	layout := src.layout()
	if layout.Source, err = json.Marshal(src); err != nil {
		return err
	}
	p.made.Layout, p.parts.contents.Layout = *layout, layout
	if src.Video == nil {
		return nil
	}
	poster, err := src.Video.poster(ctx, p.in, layout.Track(rendition.Video))
	if err != nil {
		return err
	}
	return p.parts.add(rendition.Piece{Of: rendition.Poster}, poster)
}

func (p *pass) encode(ctx context.Context, number int) error {
	var src source
	if err := json.Unmarshal(p.made.Source, &src); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	pulse := make(chan struct{}, 1)
	var graphs []string
	var outputs []output
	var cutters []*cutter
	var levels []byte
	for _, t := range p.made.Tracks {
		renditions := t.Renditions
		switch {
		case t.Kind == rendition.Audio && number == finer:
			// In MPEG streams, ffmpeg takes time 0 from the streams in use.
			outputs = append(outputs, output{[]string{"-map", src.Audio.name(), "-c", "copy", "-f", "null"}, collect(new([]byte), 0)})
			continue
		case t.Kind == rendition.Audio:
			graphs = append(graphs, "-filter_complex", src.Audio.soundGraph(t))
			outputs = append(outputs, output{[]string{"-map", "[" + rendition.Levels + "]", "-f", "s16le"}, func(r io.Reader) error {
				levels = readLevels(r, src.Delay, p.made.Duration)
				return nil
			}})
		default:
			if renditions = renditions[:1]; number == finer {
				renditions = t.Renditions[1:]
			}
			graphs = append(graphs, "-filter_complex", src.Video.pictureGraph(t, renditions))
		}
		for _, r := range renditions {
			c := &cutter{track: t, rendition: r, delay: src.Delay, emit: func(number int, piece rendition.Piece, data []byte) error {
				select {
				case pulse <- struct{}{}:
				default:
				}
				return p.keep(r, number, piece, data)
			}}
			cutters = append(cutters, c)
			outputs = append(outputs, output{encoding(t, r), func(r io.Reader) error { return c.read(gated{ctx, r, p.proceed}) }})
		}
	}

	done := make(chan struct{})
	group.Go(func() error {
		defer close(done)
		return p.in.run(ctx, "ffmpeg", graphs, outputs...)
	})
	group.Go(func() error { return p.watch(ctx, pulse, done) })
	if err := group.Wait(); err != nil {
		return err
	}
	for _, c := range cutters {
		if err := c.finished(); err != nil {
			return err
		}
	}
	if levels == nil || p.made.Levels.Size > 0 {
		return nil
	}
	p.parts.contents.Pauses = scheduler.Pauses(levels, rendition.LevelRate)
	return p.parts.add(rendition.Piece{Of: rendition.Levels}, levels)
}

// keep stores a piece that an earlier try has not. ffmpeg starts from the beginning each
// time, because seeking is not exact in every kind of file.
func (p *pass) keep(r *rendition.Rendition, number int, piece rendition.Piece, data []byte) error {
	switch {
	case r.Codec == "" || number > len(r.Segments):
		return p.parts.add(piece, data)
	case number == 0 && (piece.Codec != r.Codec || int64(len(data)) != r.Init(0).Size):
		return errOtherEncoder
	}
	return nil
}

// watch stores parts as they fall due, and gives up on an ffmpeg that hangs.
func (p *pass) watch(ctx context.Context, pulse, done <-chan struct{}) error {
	const interval = minPartAge / 4
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for silence := time.Duration(0); silence < maxSilence; {
		select {
		case <-done:
			return nil
		case <-pulse:
			silence = 0
		case <-tick.C:
			silence += interval
			if err := p.parts.flushIfDue(); err != nil {
				return err
			}
			if err := p.proceed(ctx); err != nil {
				return err
			}
		}
	}
	return errors.New("ffmpeg hangs")
}

// A gated reader takes nothing while its job must give way. ffmpeg then blocks on the
// full pipe, and uses no CPU.
type gated struct {
	ctx     context.Context
	r       io.Reader
	proceed func(context.Context) error
}

func (g gated) Read(p []byte) (int, error) {
	if err := g.proceed(g.ctx); err != nil {
		return 0, err
	}
	return g.r.Read(p)
}
