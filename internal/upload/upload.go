// Package upload takes files over HTTP, in pieces, so that a broken connection costs only
// the piece that was on its way.
//
//	POST  …/uploads        {"size": N}                 gives {"id": ID, "offset": 0}
//	PATCH …/uploads/ID     Upload-Offset: N, the bytes gives the new offset, with 409 if N was not it
//
// An upload lasts an hour after its last byte, and does not outlive the process.
package upload

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"math"
	"net/http"
	"path"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/rewrite"
	"cmmail/internal/sniff"
	"cmmail/internal/units"
	"cmmail/internal/web"
	"cmmail/storage"
)

const (
	lifetime = time.Hour
	// stallLimit is how long a client may send nothing.
	stallLimit = 30 * time.Second
	// Past perScope uploads, the one that has been idle the longest makes way.
	perScope, inAll = 8, 500
)

// ErrNotMedia is the reason why a file is not kept.
var ErrNotMedia = web.Refuse(http.StatusUnsupportedMediaType, "it is not audio or video")

// Identify makes a file of a closed upload, if that is media. The store must never become
// a host for anything else.
func Identify(u *storage.Upload, name string) (storage.File, error) {
	var format sniff.Format
	err := u.Inspect(func(content *io.SectionReader) (err error) {
		format, err = sniff.Identify(content, content.Size())
		return err
	})
	if err == nil && format.Type == "" {
		err = ErrNotMedia
	}
	if name = cmp.Or(rewrite.CleanName(name), path.Dir(format.Type)); path.Ext(name) == "" {
		name += format.Ext
	}
	return storage.File{Upload: u, Name: name, Type: format.Type, Duration: format.Duration}, err
}

// Receive reads a whole file at once. The caller discards it.
func Receive(store *storage.Store, r io.Reader, name string, limit int64) (storage.File, error) {
	u, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	n, err := io.Copy(u, io.LimitReader(r, limit+1))
	if n > limit {
		err = tooLarge(limit)
	}
	var file storage.File
	if err = cmp.Or(err, u.Close()); err == nil {
		file, err = Identify(u, name)
	}
	if err != nil {
		u.Discard()
	}
	return file, err
}

func tooLarge(limit int64) error {
	return web.Refuse(http.StatusRequestEntityTooLarge, "the file is larger than the limit of %s", units.Size(limit))
}

// Body returns a request's body, which may take any time as long as it keeps coming.
func Body(w http.ResponseWriter, r *http.Request) io.Reader {
	return patient{r.Body, http.NewResponseController(w)}
}

type patient struct {
	io.Reader
	control *http.ResponseController
}

func (p patient) Read(b []byte) (int, error) {
	_ = p.control.SetReadDeadline(time.Now().Add(stallLimit)) // not every ResponseWriter can
	_ = p.control.SetWriteDeadline(time.Now().Add(4 * stallLimit))
	return p.Reader.Read(b)
}

// A Desk keeps uploads until they are used. Each belongs to a scope, such as an owner or a
// link, and can be reached only within it.
type Desk struct {
	store  *storage.Store
	budget int64 // the bytes of all uploads together; 0 for no limit

	mu   sync.Mutex
	open map[string]*pending // by id
}

type pending struct {
	scope string
	size  int64
	used  time.Time // guarded by Desk.mu

	busy   sync.Mutex
	upload *storage.Upload // nil once it is dropped
	offset atomic.Int64    // changes only while busy
}

// NewDesk returns a desk. Old uploads are dropped only while [Desk.Run] runs.
func NewDesk(store *storage.Store, budget int64) *Desk {
	return &Desk{store: store, budget: budget, open: map[string]*pending{}}
}

// Run drops uploads that nobody came back for, until ctx ends.
func (d *Desk) Run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(time.Minute):
		}
		d.mu.Lock()
		for id, p := range d.open {
			if time.Since(p.used) > lifetime || ctx.Err() != nil {
				d.dropIfIdle(id)
			}
		}
		d.mu.Unlock()
	}
}

func (d *Desk) dropIfIdle(id string) {
	if p := d.open[id]; p.busy.TryLock() {
		defer p.busy.Unlock()
		p.upload.Discard()
		p.upload = nil
		delete(d.open, id)
	}
}

// Begin answers the POST.
func (d *Desk) Begin(w http.ResponseWriter, r *http.Request, scope string, limit int64) error {
	var asked struct {
		Size int64 `json:"size"`
	}
	if err := web.ReadJSON(w, r, &asked, `{"size": 1234567}`); err != nil {
		return err
	} else if asked.Size > limit {
		return tooLarge(limit)
	} else if asked.Size <= 0 {
		return web.Refuse(http.StatusBadRequest, "the file is empty")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.makeRoom(scope) {
		return errBusy
	}
	u, err := d.store.NewUpload()
	if err != nil {
		return err
	}
	id := rand.Text()
	d.open[id] = &pending{scope: scope, size: asked.Size, used: time.Now(), upload: u}
	web.WriteJSON(w, http.StatusCreated, map[string]any{"id": id, "offset": 0})
	return nil
}

// makeRoom goes by the bytes that have arrived, because announcing a size costs nothing.
func (d *Desk) makeRoom(scope string) bool {
	var own, empty []string
	for id, p := range d.open {
		if p.scope == scope {
			own = append(own, id)
		} else if p.offset.Load() == 0 {
			empty = append(empty, id)
		}
	}
	before, byUse := len(d.open), func(a, b string) int { return d.open[a].used.Compare(d.open[b].used) }
	switch {
	case len(own) >= perScope:
		d.dropIfIdle(slices.MinFunc(own, byUse))
	case before < inAll:
		return true
	case empty != nil:
		d.dropIfIdle(slices.MinFunc(empty, byUse))
	}
	return len(d.open) < before
}

// room returns how many more bytes the budget allows.
func (d *Desk) room() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	room := cmp.Or(d.budget, math.MaxInt64)
	for _, p := range d.open {
		room -= p.offset.Load()
	}
	return room
}

var errBusy = web.Refuse(http.StatusServiceUnavailable, "too much is being uploaded just now: try again in a few minutes")

var errUnknown = web.Refuse(http.StatusNotFound, "the upload is no longer known: begin it again")

// take returns an upload, locked.
func (d *Desk) take(scope, id string) (*pending, error) {
	d.mu.Lock()
	p := d.open[id]
	if p == nil || p.scope != scope {
		d.mu.Unlock()
		return nil, errUnknown
	}
	p.used = time.Now()
	d.mu.Unlock()
	if p.busy.Lock(); p.upload == nil {
		p.busy.Unlock()
		return nil, errUnknown
	}
	return p, nil
}

func (d *Desk) drop(id string, p *pending) {
	p.upload.Discard()
	p.upload = nil
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.open, id)
}

// Append answers the PATCH. What has arrived is kept even if the request breaks off.
func (d *Desk) Append(w http.ResponseWriter, r *http.Request, scope string) error {
	id := r.PathValue("upload")
	p, err := d.take(scope, id)
	if err != nil {
		return err
	}
	defer p.busy.Unlock()
	status := http.StatusOK
	if r.Header.Get("Upload-Offset") != strconv.FormatInt(p.offset.Load(), 10) {
		status = http.StatusConflict
	} else if left := p.size - p.offset.Load(); left > d.room() {
		return errBusy
	} else if left > 0 {
		if err := p.receive(Body(w, r)); err != nil {
			d.drop(id, p)
			return err
		}
	}
	web.WriteJSON(w, status, map[string]any{"id": id, "offset": p.offset.Load()})
	return nil
}

// receive fails only if writing does.
func (p *pending) receive(body io.Reader) error {
	for buffer := make([]byte, 64<<10); p.offset.Load() < p.size; {
		n, readErr := body.Read(buffer[:min(int64(len(buffer)), p.size-p.offset.Load())])
		if _, err := p.upload.Write(buffer[:n]); err != nil {
			return err
		}
		if p.offset.Add(int64(n)) < p.size && readErr != nil {
			return nil
		}
	}
	return p.upload.Close()
}

// Use lends use a finished upload, which is then gone. If use refuses it without trying to
// commit it, it stays, so that a mistyped address does not cost the upload.
func (d *Desk) Use(scope, id, name string, use func(storage.File) error) error {
	p, err := d.take(scope, id)
	if err != nil {
		return err
	}
	defer p.busy.Unlock()
	if p.offset.Load() < p.size {
		return web.Refuse(http.StatusConflict, "only %d of the upload's %d bytes have arrived", p.offset.Load(), p.size)
	}
	file, err := Identify(p.upload, name)
	if err == nil {
		err = use(file)
	}
	if err == nil || errors.Is(err, ErrNotMedia) || p.upload.Inspect(func(*io.SectionReader) error { return nil }) != nil {
		d.drop(id, p)
	}
	return err
}
