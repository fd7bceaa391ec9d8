package blob

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"log/slog"
	"math"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"cmmail/internal/store/outage"
)

const (
	dialTimeout = 5 * time.Second
	// responseTimeout is how long the server may take to answer, or to send more of a blob.
	responseTimeout = 10 * time.Second
	// writeTimeout is how long the server may take to accept more of an upload.
	writeTimeout = 20 * time.Second
	tidyTimeout  = time.Minute

	maxIdleConns = 64
	maxRetries   = 3
	// maxTidiedUploads is how many unfinished uploads one call of Tidy looks at.
	maxTidiedUploads = 1000
	// partSize is large so that most files take one request. Parts are read from the file, and
	// are not held in memory.
	partSize = 64 << 20
)

// Access says how to reach an S3 server.
type Access struct {
	Endpoint url.URL
	// Region may be empty, and then the server is asked for it.
	Region       string
	AccessKey    string
	SecretKey    string
	SessionToken string
	// FindCredentials, in place of keys, has credentials looked for where AWS's tools do, and renewed.
	FindCredentials bool
	// TLS may be nil, for the system's settings.
	TLS *tls.Config
}

// A Bucket is a [Store] under a prefix in S3. Every error but a missing blob is an outage.
type Bucket struct {
	// Log is told when the bucket keeps what is deleted. Set it before the bucket is used.
	Log *slog.Logger

	core   *minio.Core
	name   string
	prefix string // It is empty, or ends in a slash.
	cache  *blockCache

	renewer  *renewer // It is nil if the keys are fixed.
	versions *versionDetector
	warned   atomic.Pointer[time.Time] // This is when Log was last told.
}

// OpenBucket returns the store under prefix in a bucket. It does not connect until that is used.
func OpenBucket(access Access, bucket, prefix string) (*Bucket, error) {
	secure := access.Endpoint.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	transport.MaxIdleConnsPerHost = maxIdleConns
	transport.DialContext = dial
	if access.TLS != nil {
		transport.TLSClientConfig = access.TLS
	}

	b := &Bucket{
		Log:      slog.Default(),
		name:     bucket,
		prefix:   strings.Trim(prefix, "/"),
		cache:    newBlockCache(),
		versions: &versionDetector{transport: transport},
	}
	if b.prefix != "" {
		b.prefix += "/"
	}
	keys := credentials.NewStaticV4(access.AccessKey, access.SecretKey, access.SessionToken)
	if access.FindCredentials {
		b.renewer = &renewer{fetch: newChain(access.Region, transport).fetch, warn: b.warnOfRenewal}
		keys = credentials.New(b.renewer)
	}

	b.core, err = minio.NewCore(access.Endpoint.Host, &minio.Options{
		Creds:      keys,
		Secure:     secure,
		Region:     access.Region,
		Transport:  b.versions,
		MaxRetries: maxRetries,
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *Bucket) warnOfRenewal(err error) {
	b.Log.Warn("cannot renew the bucket's credentials; using the old ones while they last", "error", err)
}

func dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return writeTimeoutConn{Conn: conn}, nil
}

// A writeTimeoutConn limits each write. So an upload may take any time, but fails if it stalls.
type writeTimeoutConn struct {
	net.Conn
}

func (c writeTimeoutConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(writeTimeout)) // If this fails, so does the write.
	return c.Conn.Write(p)
}

// Locate implements [Store].
func (b *Bucket) Locate(name string) string {
	return "s3://" + b.name + "/" + b.prefix + name
}

// staleKeyCodes are those with which servers refuse credentials that have been replaced or revoked.
var staleKeyCodes = []string{
	"AccessDenied", "ExpiredToken", "InvalidAccessKeyId", "InvalidToken", "InvalidTokenId",
	"SignatureDoesNotMatch", "TokenRefreshRequired",
}

// storeError turns an error of the S3 client into [fs.ErrNotExist] or an outage. Nil stays nil.
// If the credentials may be the cause, it has them renewed.
func (b *Bucket) storeError(name string, err error) error {
	if hasCode(err, minio.NoSuchKey) {
		return &fs.PathError{Op: "open", Path: b.Locate(name), Err: fs.ErrNotExist}
	}
	if b.renewer != nil && slices.Contains(staleKeyCodes, minio.ToErrorResponse(err).Code) {
		b.renewer.renewSoon()
	}
	return outage.Of("the bucket "+b.name+" at "+b.core.EndpointURL().Host, err)
}

func hasCode(err error, code string) bool {
	return minio.ToErrorResponse(err).Code == code
}

// Put implements [Store].
func (b *Bucket) Put(name, path string) error {
	opts := minio.PutObjectOptions{ContentType: "application/octet-stream", PartSize: partSize}
	_, err := b.core.FPutObject(context.Background(), b.name, b.prefix+name, path, opts)
	return b.storeError(name, err)
}

// Tidy implements [Store]. It aborts unfinished multipart uploads, whose parts are charged for
// although they are not listed as objects.
func (b *Bucket) Tidy(abandoned func(string) (bool, error)) error {
	ctx, cancel := context.WithTimeout(context.Background(), tidyTimeout)
	defer cancel()
	list, err := b.core.ListMultipartUploads(ctx, b.name, b.prefix, "", "", "", maxTidiedUploads)
	if err != nil {
		return b.storeError("", err)
	}

	for _, upload := range list.Uploads {
		isAbandoned, err := abandoned(strings.TrimPrefix(upload.Key, b.prefix))
		if err != nil {
			return err
		}
		if !isAbandoned {
			continue
		}
		err = b.core.AbortMultipartUpload(ctx, b.name, upload.Key, upload.UploadID)
		if err != nil && !hasCode(err, minio.NoSuchUpload) {
			return b.storeError("", err)
		}
	}
	return nil
}

// Open implements [Store].
func (b *Bucket) Open(name string) (File, error) {
	// The first block tells the size, and every reader needs the header in it.
	first, err := b.block(name, 0)
	if err != nil {
		return nil, err
	}
	return &object{bucket: b, name: name, size: first.blobSize}, nil
}

// Read implements [Store].
func (b *Bucket) Read(name string) (io.ReadCloser, error) {
	return b.get(name, minio.GetObjectOptions{})
}

// Stat implements [Store].
func (b *Bucket) Stat(name string) (Info, error) {
	ctx, cancel := context.WithTimeout(context.Background(), responseTimeout)
	defer cancel()
	info, err := b.core.StatObject(ctx, b.name, b.prefix+name, minio.StatObjectOptions{})
	if err != nil {
		return Info{}, b.storeError(name, err)
	}
	version := fmt.Sprintf("%d %s %d", info.Size, info.ETag, info.LastModified.Unix())
	return Info{Size: info.Size, Version: version}, nil
}

// Remove implements [Store]. If the bucket has versions, it deletes all of them, or warns that it may not.
func (b *Bucket) Remove(name string) error {
	if err := b.removeObject(name, minio.RemoveObjectOptions{}); err != nil {
		return b.storeError(name, err)
	}
	if !b.versions.seen.Load() {
		return nil
	}
	return b.purgeOrWarn(name)
}

// removeObject returns the client's own error, and none if the object or the version is gone.
func (b *Bucket) removeObject(name string, opts minio.RemoveObjectOptions) error {
	ctx, cancel := context.WithTimeout(context.Background(), responseTimeout)
	defer cancel()
	err := b.core.RemoveObject(ctx, b.name, b.prefix+name, opts)
	if hasCode(err, minio.NoSuchKey) || hasCode(err, minio.NoSuchVersion) {
		return nil
	}
	return err
}

// List implements [Store].
func (b *Bucket) List(prefix string) iter.Seq2[string, error] {
	opts := minio.ListObjectsOptions{Prefix: b.prefix + prefix, Recursive: strings.HasSuffix(prefix, "/")}
	return func(yield func(string, error) bool) {
		for info := range b.core.ListObjectsIter(context.Background(), b.name, opts) {
			isFolder := strings.HasSuffix(info.Key, "/")
			if isFolder {
				continue
			}
			name := strings.TrimPrefix(info.Key, b.prefix)
			if !yield(name, b.storeError(prefix, info.Err)) {
				return
			}
		}
	}
}

// Free implements [Store]. A bucket never fills, so this is huge, yet safe to add to.
func (*Bucket) Free() (int64, error) {
	return math.MaxInt64 / 2, nil
}
