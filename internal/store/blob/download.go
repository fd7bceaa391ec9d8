package blob

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/minio/minio-go/v7"
)

// A download is the response to a GET. It fails if the server keeps a read waiting for longer
// than responseTimeout. Its reader may pause for any time between reads.
type download struct {
	bucket   *Bucket
	name     string
	body     io.ReadCloser
	blobSize int64 // This is the size of the whole blob, even if a range was requested.

	ctx     context.Context
	cancel  context.CancelFunc
	timeout *time.Timer // It calls cancel, and runs only while the server is awaited.
}

func (b *Bucket) get(name string, opts minio.GetObjectOptions) (*download, error) {
	ctx, cancel := context.WithCancel(context.Background())
	d := &download{
		bucket:  b,
		name:    name,
		ctx:     ctx,
		cancel:  cancel,
		timeout: time.AfterFunc(responseTimeout, cancel),
	}
	defer d.timeout.Stop()

	body, info, header, err := b.core.GetObject(ctx, b.name, b.prefix+name, opts)
	if err != nil {
		// The error is converted before cancelling, which would make it look like a timeout.
		err = d.storeError(err)
		cancel()
		return nil, err
	}
	d.body = body
	d.blobSize = info.Size
	if opts.Header().Get("Range") == "" {
		return d, nil
	}

	var first, last int64
	_, err = fmt.Sscanf(header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &d.blobSize)
	if err != nil {
		err = d.storeError(fmt.Errorf("it does not serve ranges: %w", err))
		_ = d.Close() // Nothing was written.
		return nil, err
	}
	return d, nil
}

func (b *Bucket) getRange(name string, start, length int64) (*download, error) {
	var opts minio.GetObjectOptions
	if err := opts.SetRange(start, start+length-1); err != nil {
		return nil, err
	}
	return b.get(name, opts)
}

// storeError reports a timeout as an exceeded deadline. The client reports it as a cancellation,
// which callers would mistake for their own.
func (d *download) storeError(err error) error {
	if d.ctx.Err() != nil {
		err = context.DeadlineExceeded
	}
	return d.bucket.storeError(d.name, err)
}

func (d *download) Read(p []byte) (int, error) {
	d.timeout.Reset(responseTimeout)
	defer d.timeout.Stop()
	n, err := d.body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, d.storeError(err)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel()
	return d.body.Close()
}
