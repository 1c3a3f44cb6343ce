"""MikroKopter: its FlightCtrl and NaviCtrl over one serial line."""
