#!/bin/sh
# Draws the demo's video from formulas: a sunrise over water, with a rising chord.
set -eu

# X and Y are a pixel's position, and T is the time in seconds. The horizon is at Y = 230.
sun='clip(46-hypot(X-320,Y-235+T*19),0,1)*lt(Y,230)'
glow='exp(-hypot(X-320,Y-235+T*19)/150)*lt(Y,230)'
glint='gte(Y,230)*exp(-pow((X-320+9*sin(Y/3+T*2))/(28+(Y-230)/2),2))*(0.55+0.3*sin(Y*0.8-T*3))'

# Prints the formula of one colour, given its value in the sky, at the horizon, in the sea and in the sun.
channel() {
  echo "min(255,if(lt(Y,230),$1+($2-$1)*pow(Y/230,2)+T*3,$3-(Y-230)/6+T*2)+$4*($sun+0.3*$glow+0.6*$glint))"
}
red=$(channel 28 225 34 255)
green=$(channel 44 115 52 170)
blue=$(channel 104 96 96 70)
chord='sin(2*PI*262*t)+sin(2*PI*330*t)*clip(t-1,0,1)+sin(2*PI*392*t)*clip(t-3,0,1)'

ffmpeg -v error -y \
  -f lavfi -i "nullsrc=s=640x360:r=24:d=8,format=gbrp,geq=r='$red':g='$green':b='$blue'" \
  -f lavfi -i "aevalsrc='0.1*(sin(PI*t/8))*($chord)':d=8" \
  -c:v libx264 -crf 27 -pix_fmt yuv420p -c:a aac -b:a 24k -movflags +faststart -fflags +bitexact sample.mp4
