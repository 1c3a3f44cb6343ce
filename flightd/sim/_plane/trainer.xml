<?xml version="1.0"?>
<!-- A high-wing trainer with the span, area and power that Mahboubi et al. give. They give no derivatives:
     these are typical of the type. Locations are x aft, y right, z up, from the centre of gravity.
     A positive deflection rolls right, pitches up or yaws right. -->
<fdm_config name="trainer" version="2.0" release="BETA">
  <metrics>
    <wingarea unit="M2">0.6</wingarea><wingspan unit="M">1.8</wingspan><chord unit="M">0.333</chord>
    <location name="AERORP" unit="M"><x>0</x><y>0</y><z>0</z></location>
  </metrics>
  <mass_balance>
    <ixx unit="KG*M2">0.36</ixx><iyy unit="KG*M2">0.42</iyy><izz unit="KG*M2">0.72</izz>
    <emptywt unit="KG">2.0</emptywt>
    <location name="CG" unit="M"><x>0</x><y>0</y><z>0</z></location>
    <pointmass name="load">
      <weight unit="KG">2.0</weight>
      <location unit="M"><x>0</x><y>0</y><z>0</z></location>
    </pointmass>
  </mass_balance>
  <ground_reactions>
    <contact type="BOGEY" name="nose">
      <location unit="M"><x>-0.35</x><y>0</y><z>-0.25</z></location>
      <static_friction>0.8</static_friction><dynamic_friction>0.5</dynamic_friction>
      <rolling_friction>0.06</rolling_friction>
      <spring_coeff unit="N/M">600</spring_coeff><damping_coeff unit="N/M/SEC">25</damping_coeff>
    </contact>
    <contact type="BOGEY" name="left">
      <location unit="M"><x>0.08</x><y>-0.25</y><z>-0.25</z></location>
      <static_friction>0.8</static_friction><dynamic_friction>0.5</dynamic_friction>
      <rolling_friction>0.06</rolling_friction>
      <spring_coeff unit="N/M">600</spring_coeff><damping_coeff unit="N/M/SEC">25</damping_coeff>
    </contact>
    <contact type="BOGEY" name="right">
      <location unit="M"><x>0.08</x><y>0.25</y><z>-0.25</z></location>
      <static_friction>0.8</static_friction><dynamic_friction>0.5</dynamic_friction>
      <rolling_friction>0.06</rolling_friction>
      <spring_coeff unit="N/M">600</spring_coeff><damping_coeff unit="N/M/SEC">25</damping_coeff>
    </contact>
  </ground_reactions>
  <external_reactions>
    <force name="propeller" frame="BODY">
      <location unit="M"><x>-0.4</x><y>0</y><z>0</z></location>
      <direction><x>1</x><y>0</y><z>0</z></direction>
    </force>
  </external_reactions>
  <aerodynamics>
    <axis name="LIFT">
      <function name="aero/lift">
        <product>
          <p>aero/qbar-area</p>
          <sum>
            <table>
              <independentVar>aero/alpha-rad</independentVar>
              <tableData>
                -0.80 -0.600
                -0.20 -0.660
                 0.00  0.320
                 0.20  1.300
                 0.25  1.400
                 0.35  1.000
                 0.80  0.800
              </tableData>
            </table>
            <product><p>aero/ci2vel</p><p>velocities/q-aero-rad_sec</p><v>6.5</v></product>
            <product><p>fcs/elevator-pos-rad</p><v>-0.35</v></product>
          </sum>
        </product>
      </function>
    </axis>
    <axis name="DRAG">
      <function name="aero/drag">
        <product>
          <p>aero/qbar-area</p>
          <sum>
            <table>
              <independentVar>aero/alpha-rad</independentVar>
              <tableData>
                -0.80  0.900
                -0.20  0.085
                -0.06  0.050
                 0.00  0.056
                 0.05  0.069
                 0.10  0.088
                 0.15  0.115
                 0.20  0.149
                 0.35  0.320
                 0.80  0.900
              </tableData>
            </table>
            <product><p>aero/beta-rad</p><p>aero/beta-rad</p><v>0.3</v></product>
          </sum>
        </product>
      </function>
    </axis>
    <axis name="SIDE">
      <function name="aero/side">
        <product>
          <p>aero/qbar-area</p>
          <sum>
            <product><p>aero/beta-rad</p><v>-0.35</v></product>
            <product><p>fcs/rudder-pos-rad</p><v>-0.12</v></product>
          </sum>
        </product>
      </function>
    </axis>
    <axis name="ROLL">
      <function name="aero/roll">
        <product>
          <p>aero/qbar-area</p><p>metrics/bw-ft</p>
          <sum>
            <product><p>aero/beta-rad</p><v>-0.07</v></product>
            <product><p>aero/bi2vel</p><p>velocities/p-aero-rad_sec</p><v>-0.47</v></product>
            <product><p>aero/bi2vel</p><p>velocities/r-aero-rad_sec</p><v>0.14</v></product>
            <product><p>fcs/left-aileron-pos-rad</p><v>0.2</v></product>
          </sum>
        </product>
      </function>
    </axis>
    <axis name="PITCH">
      <function name="aero/pitch">
        <product>
          <p>aero/qbar-area</p><p>metrics/cbarw-ft</p>
          <sum>
            <v>0.04</v>
            <product><p>aero/alpha-rad</p><v>-0.65</v></product>
            <product><p>aero/ci2vel</p><p>velocities/q-aero-rad_sec</p><v>-12</v></product>
            <product><p>fcs/elevator-pos-rad</p><v>1.0</v></product>
          </sum>
        </product>
      </function>
    </axis>
    <axis name="YAW">
      <function name="aero/yaw">
        <product>
          <p>aero/qbar-area</p><p>metrics/bw-ft</p>
          <sum>
            <product><p>aero/beta-rad</p><v>0.08</v></product>
            <product><p>aero/bi2vel</p><p>velocities/p-aero-rad_sec</p><v>-0.05</v></product>
            <product><p>aero/bi2vel</p><p>velocities/r-aero-rad_sec</p><v>-0.1</v></product>
            <product><p>fcs/left-aileron-pos-rad</p><v>-0.008</v></product>
            <product><p>fcs/rudder-pos-rad</p><v>0.06</v></product>
          </sum>
        </product>
      </function>
    </axis>
  </aerodynamics>
</fdm_config>
