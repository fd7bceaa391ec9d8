package storage

import (
	"archive/tar"
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"

	"cmmail/internal/store/disk"
)

const (
	// A tar file is made of blocks, and ends with two that are empty.
	tarBlockSize = 512
	tarEndBlocks = 2
)

var errCutShort = errors.New("the backup is cut short, or is not a backup: copy it anew, or use an earlier one")

// An unpacker extracts a backup. It reads the blocks between files itself, because package tar
// neither looks at padding and at the end, nor goes on after a damaged header.
type unpacker struct {
	dir   string
	input *bufio.Reader
	sums  checksums

	// blocksAfterFile counts the blocks since the end of the latest file.
	blocksAfterFile int
	// hasStrayBytes says that something was neither a file, nor the header of one, nor empty.
	hasStrayBytes bool
}

// unpack extracts a backup into dir. It fails unless the key, the catalog and the manifest are as
// they were written. It does not check the blobs.
func unpack(r io.Reader, dir string) (m manifest, faults []Fault, err error) {
	u := &unpacker{dir: dir, input: bufio.NewReader(r), sums: checksums{}}
	if err := u.extractAll(); err != nil {
		return manifest{}, nil, err
	}
	if u.hasStrayBytes {
		faults = append(faults, Fault{Text: "the tar file is damaged between the files that it holds"})
	}
	if _, isOfFirstRelease := u.sums[catalogName]; isOfFirstRelease {
		return manifest{}, faults, nil
	}
	m, err = u.readManifest()
	return m, faults, err
}

func (u *unpacker) extractAll() error {
	for {
		block, err := u.input.Peek(tarBlockSize)
		if errors.Is(err, io.EOF) {
			u.hasStrayBytes = u.hasStrayBytes || !isZero(block)
			break
		}
		if err != nil {
			return err
		}

		u.blocksAfterFile++
		if isZero(block) {
			_, _ = u.input.Discard(tarBlockSize) // It is in the buffer.
			continue
		}
		err = u.extractNext()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return errCutShort
		}
		if err != nil {
			return err
		}
	}
	if u.blocksAfterFile < tarEndBlocks || len(u.sums) == 0 {
		return errCutShort
	}
	return nil
}

func isZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}

// extractNext extracts the file whose header comes next. If that is no header, it skips it.
func (u *unpacker) extractNext() error {
	archive := tar.NewReader(u.input)
	member, err := archive.Next()
	if errors.Is(err, tar.ErrHeader) {
		u.hasStrayBytes = true
		return nil
	}
	if err != nil {
		return err
	}
	u.blocksAfterFile = 0
	if member.Typeflag == tar.TypeDir {
		return nil
	}

	name := path.Clean(member.Name)
	if !backupMember.MatchString(name) {
		return fmt.Errorf("this is not a backup that this program can read: it holds %q", member.Name)
	}
	if err := u.extractFile(archive, name); err != nil {
		return err
	}

	padding := make([]byte, (tarBlockSize-member.Size%tarBlockSize)%tarBlockSize)
	_, err = io.ReadFull(u.input, padding)
	u.hasStrayBytes = u.hasStrayBytes || !isZero(padding)
	return err
}

// extractFile durably writes a new file, and notes its hash if SHA256SUMS should have that.
func (u *unpacker) extractFile(r io.Reader, name string) error {
	if isBlobName(name) || name == sumsName {
		return writeNewFile(r, filepath.Join(u.dir, name))
	}
	sum := sha256.New()
	err := writeNewFile(io.TeeReader(r, sum), filepath.Join(u.dir, name))
	u.sums[name] = hex.EncodeToString(sum.Sum(nil))
	return err
}

func writeNewFile(r io.Reader, target string) error {
	folder := filepath.Dir(target)
	if err := disk.MakeDir(folder); err != nil {
		return err
	}
	file, err := disk.Create(target)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, r)
	return errors.Join(err, disk.Finish(file), disk.SyncDir(folder))
}

func (u *unpacker) readManifest() (manifest, error) {
	const advice = "copy it anew, or use an earlier one"

	listed, err := os.ReadFile(filepath.Join(u.dir, sumsName))
	if errors.Is(err, os.ErrNotExist) {
		return manifest{}, errors.New("the backup is damaged or was never finished: " + advice)
	}
	if err != nil {
		return manifest{}, err
	}
	if !bytes.Equal(listed, u.sums.text()) {
		return manifest{}, fmt.Errorf("the backup's catalog or key does not match its %s: %s", sumsName, advice)
	}

	text, err := os.ReadFile(filepath.Join(u.dir, manifestName))
	if err != nil {
		return manifest{}, err
	}
	var m manifest
	if err := json.Unmarshal(text, &m); err != nil {
		return manifest{}, fmt.Errorf("%s in the backup: %w", manifestName, err)
	}
	return m, nil
}
