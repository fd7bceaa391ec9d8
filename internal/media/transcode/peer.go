package transcode

import (
	"encoding/binary"
	"math"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// A sameUserListener closes the connections of other local users. They can read an input's URL on ffmpeg's command
// line, so the URL alone does not keep them out.
type sameUserListener struct {
	net.Listener
}

func (l sameUserListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		uid, known := socketOwner(conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr))
		if !known || uid == os.Geteuid() {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// A diagRequest is the kernel's struct nlmsghdr followed by its struct inet_diag_req_v2. See sock_diag(7).
type diagRequest struct {
	header          unix.NlMsghdr
	family          uint8
	protocol        uint8
	_               [2]uint8 // extensions and padding
	states          uint32
	sourcePort      [2]byte // big-endian
	destinationPort [2]byte // big-endian
	source          [16]byte
	destination     [16]byte
	_               uint32 // the interface
	cookie          [2]uint32
}

// These are offsets in the answer, which is a struct nlmsghdr followed by a struct inet_diag_msg.
const (
	diagTypeOffset = 4
	diagUIDOffset  = unix.SizeofNlMsghdr + 64
)

// socketOwner returns the user who owns the local TCP socket that connects source to destination. Not every kernel
// answers that question.
func socketOwner(source, destination *net.TCPAddr) (uid int, known bool) {
	request, err := binary.Append(nil, binary.NativeEndian, newDiagRequest(source, destination))
	if err != nil {
		return 0, false
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, false
	}
	defer unix.Close(fd)
	if err := unix.Sendto(fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return 0, false
	}

	// The kernel answers before Sendto returns, so there is nothing to wait for.
	answer := make([]byte, 1024)
	n, _, err := unix.Recvfrom(fd, answer, unix.MSG_DONTWAIT)
	if err != nil || n < diagUIDOffset+4 {
		return 0, false
	}
	if binary.NativeEndian.Uint16(answer[diagTypeOffset:]) != unix.SOCK_DIAG_BY_FAMILY {
		return 0, false
	}
	return int(binary.NativeEndian.Uint32(answer[diagUIDOffset:])), true
}

func newDiagRequest(source, destination *net.TCPAddr) diagRequest {
	const (
		anyState = math.MaxUint32
		noCookie = math.MaxUint32
	)
	request := diagRequest{
		header:   unix.NlMsghdr{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST},
		family:   unix.AF_INET,
		protocol: unix.IPPROTO_TCP,
		states:   anyState,
		cookie:   [2]uint32{noCookie, noCookie},
	}
	request.header.Len = uint32(binary.Size(request))
	binary.BigEndian.PutUint16(request.sourcePort[:], uint16(source.Port))
	binary.BigEndian.PutUint16(request.destinationPort[:], uint16(destination.Port))
	copy(request.source[:], source.IP.To4())
	copy(request.destination[:], destination.IP.To4())
	return request
}
