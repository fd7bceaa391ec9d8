package blob

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"cmmail/internal/store/outage"
)

const (
	// patience is how long the server may be silent.
	patience = 10 * time.Second
	// partSize keeps most files to one request. Parts are read from the file, not held in memory.
	partSize = 64 << 20
)

// Access says how to reach an S3 server.
type Access struct {
	Endpoint                           url.URL
	Region                             string // "" to ask the server
	AccessKey, SecretKey, SessionToken string
	TLS                                *tls.Config // nil for the system's
}

// A Bucket is a [Store] under a prefix in S3. Every error but a missing blob is an outage.
type Bucket struct {
	core         *minio.Core
	name, prefix string
	cache        *cache
}

// OpenBucket connects only when the bucket is first used.
func OpenBucket(access Access, bucket, prefix string) (*Bucket, error) {
	secure := access.Endpoint.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	if transport.MaxIdleConnsPerHost = 64; access.TLS != nil {
		transport.TLSClientConfig = access.TLS
	}
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := (&net.Dialer{Timeout: patience / 2}).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return impatientConn{conn}, nil
	}
	core, err := minio.NewCore(access.Endpoint.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(access.AccessKey, access.SecretKey, access.SessionToken),
		Secure: secure, Region: access.Region, Transport: transport, MaxRetries: 3,
	})
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		prefix += "/"
	}
	return &Bucket{core, bucket, prefix, newCache()}, err
}

// An impatientConn gives up on a server that stops taking an upload, however large that is.
type impatientConn struct{ net.Conn }

func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(2 * patience)) // fails only if the write will
	return c.Conn.Write(p)
}

// Locate implements [Store].
func (b *Bucket) Locate(name string) string { return "s3://" + b.name + "/" + b.prefix + name }

func (b *Bucket) explain(name string, err error) error {
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return &fs.PathError{Op: "open", Path: b.Locate(name), Err: fs.ErrNotExist}
	}
	return outage.Of("the bucket "+b.name+" at "+b.core.EndpointURL().Host, err)
}

// Put implements [Store].
func (b *Bucket) Put(name, path string) error {
	_, err := b.core.FPutObject(context.Background(), b.name, b.prefix+name, path, minio.PutObjectOptions{ContentType: "application/octet-stream", PartSize: partSize})
	return b.explain(name, err)
}

// Tidy implements [Store]. The parts of an unfinished upload are not listed, but are paid for.
func (b *Bucket) Tidy(abandoned func(string) (bool, error)) error {
	ctx, cancel := context.WithTimeout(context.Background(), 6*patience)
	defer cancel()
	list, err := b.core.ListMultipartUploads(ctx, b.name, b.prefix, "", "", "", 1000)
	if err != nil {
		return b.explain("", err)
	}
	for _, upload := range list.Uploads {
		if is, err := abandoned(strings.TrimPrefix(upload.Key, b.prefix)); err != nil {
			return err
		} else if !is {
			continue
		}
		if err := b.core.AbortMultipartUpload(ctx, b.name, upload.Key, upload.UploadID); err != nil && minio.ToErrorResponse(err).Code != minio.NoSuchUpload {
			return b.explain("", err)
		}
	}
	return nil
}

// Read implements [Store].
func (b *Bucket) Read(name string) (io.ReadCloser, error) {
	return b.get(name, minio.GetObjectOptions{})
}

// A download is the answer to a GET. It is given up if a read waits too long, but its reader may pause.
type download struct {
	body    io.ReadCloser
	total   int64 // the size of the whole blob
	alarm   *time.Timer
	cancel  context.CancelFunc
	explain func(error) error
}

func (b *Bucket) get(name string, opts minio.GetObjectOptions) (*download, error) {
	ctx, cancel := context.WithCancel(context.Background())
	d := &download{alarm: time.AfterFunc(patience, cancel), cancel: cancel}
	d.explain = func(err error) error {
		if ctx.Err() != nil {
			err = context.DeadlineExceeded // so that nobody takes it for their own cancelling
		}
		return b.explain(name, err)
	}
	defer d.alarm.Stop()
	body, info, header, err := b.core.GetObject(ctx, b.name, b.prefix+name, opts)
	if err != nil {
		defer cancel()
		return nil, d.explain(err)
	}
	d.body, d.total = body, info.Size
	if opts.Header().Get("Range") != "" {
		if _, err := fmt.Sscanf(header.Get("Content-Range"), "bytes %d-%d/%d", new(int64), new(int64), &d.total); err != nil {
			defer d.Close()
			return nil, d.explain(fmt.Errorf("it does not serve ranges: %w", err))
		}
	}
	return d, nil
}

func (d *download) Read(p []byte) (int, error) {
	d.alarm.Reset(patience)
	defer d.alarm.Stop()
	n, err := d.body.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.explain(err)
	}
	return n, err
}

func (d *download) Close() error {
	defer d.cancel()
	return d.body.Close()
}

// Stat implements [Store].
func (b *Bucket) Stat(name string) (Info, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	info, err := b.core.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{})
	return Info{info.Size, fmt.Sprint(info.Size, " ", info.ETag, " ", info.LastModified.Unix())}, b.explain(name, err)
}

// Remove implements [Store].
func (b *Bucket) Remove(name string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := b.core.RemoveObject(ctx, b.name, b.prefix+name, minio.RemoveObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return nil
	}
	return b.explain(name, err)
}

// List implements [Store].
func (b *Bucket) List(prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		opts := minio.ListObjectsOptions{Prefix: b.prefix + prefix, Recursive: strings.HasSuffix(prefix, "/")}
		for object := range b.core.ListObjectsIter(context.Background(), b.name, opts) {
			isFolder := strings.HasSuffix(object.Key, "/")
			if !isFolder && !yield(strings.TrimPrefix(object.Key, b.prefix), b.explain(prefix, object.Err)) {
				return
			}
		}
	}
}

// Free implements [Store]. A bucket does not fill.
func (*Bucket) Free() (int64, error) { return math.MaxInt64 / 2, nil }
